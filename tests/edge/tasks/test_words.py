"""Teaching from descriptions, against a real server with a tiny model that knows three colours."""

import json
import random
import zipfile

import numpy as np
import pytest
from PIL import Image, ImageDraw

import amr2
from amr2_edge.tasks.words import NO_WORDS
from amr2_shared.images import as_jpeg
from harness import processes
from harness.processes import json_lines
from harness.tasks import lay_out
from tests.support.stepped import Stepped, camera

SAID = {"stop": "a red lamp", "go": "a green lamp"}
COLOURS = {"stop": (200, 30, 30), "go": (30, 190, 40), "police": (30, 40, 200)}


def lamps(label, count, seed=0):
    chance, files = random.Random(f"{label} {seed}"), []
    for _ in range(count):
        colour = tuple(level + chance.randint(-25, 25) for level in COLOURS[label])
        picture = Image.new("RGB", (96, 96), colour)
        for _ in range(4):
            x, y = chance.randint(0, 80), chance.randint(0, 80)
            ImageDraw.Draw(picture).ellipse((x, y, x + 14, y + 14), (chance.randint(0, 255),) * 3)
        files.append(as_jpeg(picture))
    return files


def labels(task, models, files, **options):
    return [result.label for result in amr2.classify(files, task=task, models=models, **options)]


@pytest.fixture(scope="module")
def teach(edge_models, words_server):
    def teach(examples=None, **options):
        usual = {"models": edge_models[:1], "servers": [words_server.url], "descriptions": SAID}
        return amr2.teach(examples, **usual | options)

    return teach


@pytest.fixture(scope="module")
def inbox(tmp_path_factory):
    return lay_out(tmp_path_factory.mktemp("inbox"), {"any": lamps("stop", 14) + lamps("go", 6)})


@pytest.fixture(scope="module")
def from_words(teach, inbox):
    return teach(unlabelled=inbox)


def test_words_alone_teach_the_edge_and_no_figure_is_invented(
    tmp_path, inbox, edge_models, words_server
):
    file, model = tmp_path / "lamp.task", ("--model", edge_models[0])
    describe = ("--describe", "stop=a red lamp, as in x=y", "--describe", " go = a green lamp")
    command = ("teach", *describe, "--unlabelled", inbox, "--server", words_server.url, *model)
    shown = processes.amr2(*command, "--out", file).stdout
    assert "not measured" in shown
    assert "No accuracy is measured" in shown
    assert "do not seem" not in shown

    report = amr2.Task.load(file).report
    assert report.descriptions == {"go": "a green lamp", "stop": "a red lamp, as in x=y"}
    assert {(m.accuracy, m.low, m.high) for m in report.models} == {(None, None, None)}
    assert [(c.examples, c.model_labelled, c.accuracy) for c in report.by_class] == [
        (0, 6, None),
        (0, 14, None),
    ]
    new = lay_out(tmp_path / "new", {label: lamps(label, 3, seed=1) for label in SAID})
    alone = json_lines(processes.amr2("classify", new, "--task", file, *model, "--json"))
    assert [result["label"] for result in alone] == ["go"] * 3 + ["stop"] * 3


def test_the_model_that_knows_words_is_preferred(from_words, edge_models, words_server):
    (result,) = amr2.classify(
        lamps("go", 1, seed=2), task=from_words, models=edge_models[:1], servers=[words_server.url]
    )
    assert (result.label, result.model) == ("go", "siglip2")


def test_one_state_is_not_split_and_the_server_still_knows_the_other(
    tmp_path, teach, edge_models, words_server
):
    task = teach(unlabelled=lay_out(tmp_path, {"any": lamps("stop", 16)}))
    assert [each.model_labelled for each in task.report.by_class] == [0, 16]
    assert task.report.words_tell_apart is False
    assert "16 of 16 are taken for 'stop'" in task.report.advice[1]
    assert "No picture seems to show 'go'" in task.report.advice[2]
    assert all(each.agreement is None for each in task.report.models)
    assert labels(task, edge_models[:1], lamps("stop", 4, seed=1)) == ["stop"] * 4
    (rare,) = amr2.classify(
        lamps("go", 1), task=task, models=edge_models[:1], servers=[words_server.url]
    )
    assert (rare.label, rare.unfamiliar) == ("go", False)


def test_with_no_picture_at_all_only_the_server_answers(
    tmp_path, teach, edge_models, words_server, caplog
):
    task, pictures = teach(), lamps("go", 1) + lamps("stop", 1)
    assert "Only the server can answer" in task.report.advice[1]
    assert labels(task, edge_models[:1], pictures, servers=[words_server.url]) == ["go", "stop"]
    for model in edge_models:  # the second was not taught
        with pytest.raises(amr2.UsageError, match=r"too few pictures .* --server .* --unlabelled"):
            amr2.classify(pictures, task=task, models=[model])
    task.save(file := tmp_path / "lamp.task")
    with Stepped(tmp_path, edge_models[:1], sources=[camera("a")], task=str(file)).start() as site:
        for picture in pictures:  # the daemon goes on, since its server may come back
            site.show("a", picture, 1)
        assert [(each.unfamiliar, each.confidence) for each in site.results()] == [(True, 0.5)] * 2
    assert "has seen no picture" in caplog.text


def test_one_picture_teaches_the_edge_no_more_than_none(teach, edge_models):
    task = teach({"stop": lamps("stop", 1)})
    assert "Only the server can answer" in task.report.advice[1]
    with pytest.raises(amr2.UsageError, match="too few pictures"):
        labels(task, edge_models[:1], lamps("stop", 1))


def test_a_head_that_learnt_the_old_wording_is_not_kept(from_words, teach, edge_models):
    swapped = teach(
        from_words, models=edge_models[1:], descriptions={"stop": SAID["go"], "go": SAID["stop"]}
    )
    assert labels(swapped, edge_models[:1], lamps("go", 1, seed=1)) == ["stop"]


def test_no_command_shows_an_assumed_accuracy(tmp_path, from_words, edge_models):
    from_words.save(file := tmp_path / "lamp.task")
    truth = lay_out(tmp_path / "truth", {label: lamps(label, 10, seed=5) for label in SAID})
    site = Stepped(tmp_path, edge_models, task=str(file), sources=[])

    def ask(*command):
        return processes.amr2(*command, "--config", site.config)

    def figures():
        (doctor,) = json_lines(ask("doctor", "--json"))
        (row,) = json_lines(ask("evaluate", truth, "--jobs", 2, "--batches", 1, "--json"))
        site.settings["sources"] = [camera("a")]
        with site.start():
            site.show("a", lamps("go", 1)[0], 1)
            period = site.ask("GET", "/status.json")["periods"][0]
        site.settings["sources"] = []
        site.read_config()
        expected = [each["expected_accuracy"] for each in (*doctor["capacity"], row)]
        said = " ".join(each["detail"] for each in doctor["checks"])
        return [*expected, row["lp_bound"], period["expected_accuracy"]], said

    found, said = figures()
    assert set(found) == {None}
    assert "their accuracy is not measured" in said
    assert "less accurate" not in said

    table = ask("calibrate", truth).stdout.splitlines()
    assert [line.split()[1] for line in table if line.startswith(tuple(edge_models))][:2] == [
        "–"
    ] * 2
    found, said = figures()
    assert None not in found
    assert "with their expected accuracy" in said


def test_a_few_confirmed_pictures_give_a_figure(tmp_path, teach, inbox):
    task = teach({label: lamps(label, 3, seed=3) for label in SAID}, unlabelled=inbox)
    assert task.is_measured
    assert task.report.words_tell_apart
    assert all(0.5 < each.accuracy <= 1 for each in task.report.models)
    task.save(tmp_path / "lamp.task")
    with zipfile.ZipFile(tmp_path / "lamp.task") as archive:  # so earlier releases can use it
        assert json.loads(archive.read("task.json"))["version"] == 1


def test_examples_outrank_words_that_are_wrong(teach, edge_models, words_server):
    swapped = {"stop": SAID["go"], "go": SAID["stop"]}
    task = teach({label: lamps(label, 4) for label in SAID}, descriptions=swapped)
    assert task.report.words_tell_apart is False
    assert "do not seem to tell these examples apart" in task.report.advice[0]
    task.heads[:] = [head for head in task.heads if head.model == "siglip2"]
    pictures = lamps("go", 1, seed=1) + lamps("stop", 1, seed=1)
    assert labels(task, edge_models[:1], pictures, servers=[words_server.url]) == ["go", "stop"]


def test_a_class_may_have_examples_while_another_has_only_words(teach, inbox, edge_models):
    task = teach({"Stop": lamps("stop", 3, seed=4)}, unlabelled=inbox)
    assert task.classes == ["Stop", "go"]
    assert task.report.needs_more == ["go"]
    assert labels(task, edge_models[:1], lamps("go", 2, seed=1)) == ["go"] * 2


def test_the_file_holds_all_that_another_model_or_teaching_needs(
    tmp_path, from_words, teach, edge_models
):
    from_words.renamed({"go": "walk", "stop": "halt"}).save(file := tmp_path / "lamp.task")
    pictures = lamps("go", 2, seed=1) + lamps("stop", 2, seed=1)
    assert labels(file, edge_models[1:2], pictures) == ["walk"] * 2 + ["halt"] * 2

    more = lay_out(tmp_path / "more", {"any": lamps("police", 5)})
    again = teach(file, descriptions={"police": "a blue lamp"}, unlabelled=more)
    assert again.descriptions == {"halt": SAID["stop"], "police": "a blue lamp", "walk": SAID["go"]}
    assert [each.model_labelled for each in again.report.by_class] == [14, 5, 6]


def test_teaching_again_without_the_server_keeps_its_head_and_the_words(teach, from_words):
    first = teach({label: lamps(label, 2) for label in SAID})
    again = teach(first, servers=[], descriptions=None)
    assert again.descriptions == first.descriptions
    assert np.array_equal(again.words.vectors, first.words.vectors)
    assert "siglip2" in [head.model for head in again.heads]
    with pytest.raises(amr2.UsageError, match="--model siglip2"):
        teach(from_words, servers=[], descriptions=None)


def test_without_a_server_that_knows_words_it_says_how_to_get_one(teach, light_server):
    for servers in ([], [light_server.url]):
        with pytest.raises(
            amr2.UsageError, match=r"amr2-server .* --model resnet50 --model siglip2"
        ):
            teach(servers=servers)


def test_any_script_is_just_text(teach):
    said = {"открыто": "открытая дверь <eos>", "閉": "閉じたドア 🚪"}
    assert teach(descriptions=said).descriptions == said


@pytest.mark.parametrize(
    ("examples", "said", "message"),
    [
        (None, {"stop": "a red lamp"}, "only the class 'stop'"),
        (None, SAID | {"go": " "}, "description of 'go' is empty"),
        (None, SAID | {"go": "A red  lamp"}, "'go' and 'stop' have the same description"),
        (None, SAID | {"Stop": "a blue lamp"}, "described twice"),
        (None, SAID | {"go": "a green lamp " * 90}, "description of 'go' is refused"),
        (None, ["a red lamp", "a green lamp"], "a text for each class"),
        ({"halt": lamps("stop", 2)}, SAID, "'halt' has examples but no description"),
        (None, None, "or descriptions"),
    ],
)
def test_descriptions_that_cannot_be_used_are_refused(teach, examples, said, message):
    with pytest.raises(amr2.UsageError, match=message):
        teach(examples, descriptions=said)


def test_the_command_explains_a_description_without_a_class(tmp_path):
    done = processes.amr2(
        "teach", "--describe", "a red lamp", "--out", tmp_path / "a.task", status=2
    )
    assert "names no class" in done.stderr


def test_the_commands_for_getting_a_server_can_be_copied_from_the_terminal(tmp_path, edge_models):
    described = ("--describe", "stop=a red lamp", "--describe", "go=a green lamp")
    others = ("--out", tmp_path / "a.task", "--model", edge_models[0])
    done = processes.amr2("teach", *described, *others, status=2)
    assert NO_WORDS in done.stderr
