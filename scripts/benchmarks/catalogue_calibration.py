"""Prints the catalogue's calibration lines, fitted on the even rows of the reference images."""

from amr2_edge.sources.labelled import load_examples
from amr2_models.catalogue import entries
from amr2_models.loading import resolve
from amr2_shared.calibration import Calibration
from amr2_shared.errors import DownloadError
from scripts.benchmarks.common import reference


def main() -> None:
    for entry in entries():
        try:
            classifier = resolve(entry.name).load()
        except DownloadError as error:
            print(f"{entry.name}: {error}")
            continue
        examples = load_examples(reference() / "imagenet/labels.csv", classifier.labels)[::2]
        guesses = [classifier.classify(example.path.read_bytes())[0] for example in examples]
        right = [
            g.class_id == example.class_id for g, example in zip(guesses, examples, strict=True)
        ]
        fitted = Calibration.fit([guess.confidence for guess in guesses], right)
        print(f"{entry.name}: calibration = {{ {', '.join(f'{k} = {v}' for k, v in fitted)} }}")


if __name__ == "__main__":
    main()
