import hashlib
import io
import tarfile

import pytest

from amr2_models import cache, download
from amr2_models.catalogue import Download, lookup
from amr2_models.loading import pull
from amr2_shared.errors import DownloadError, ModelError, UnknownModelError
from harness.processes import amr2, free_port, json_lines
from harness.reference import ESPRESSO
from harness.web import serving

CONTENT = b"weights " * 1000


def described(content, file="m.tflite", member=None):
    digest = hashlib.sha256(content).hexdigest()
    return Download(url=f"https://publisher.invalid/{file}", sha256=digest, member=member)


def archive(members):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz") as tar:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            tar.addfile(info, io.BytesIO(content))
    return file.getvalue()


def cached_files():
    return sorted(path.name for path in cache.cache_dir().rglob("*") if path.is_file())


@pytest.fixture(autouse=True)
def _empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("AMR2_CACHE_DIR", str(tmp_path / "cache"))


@pytest.fixture
def mirror(monkeypatch):
    files = {}

    def handle(request):
        content = files.pop(request.path.removeprefix("/models/"), None)
        if callable(content):
            content(request)
        else:
            request.reply(404 if content is None else 200, content or b"")

    with serving(handle) as url:
        monkeypatch.setenv("AMR2_MODELS_FROM", f"{url}/models/")
        yield files


def test_a_file_is_fetched_once_and_again_only_if_damaged(mirror):
    mirror["m.tflite"] = CONTENT
    path = download.fetch(described(CONTENT))
    assert download.fetch(described(CONTENT)) == path  # the mirror has it no longer
    path.write_bytes(CONTENT[:10])
    mirror["m.tflite"] = CONTENT
    assert download.fetch(described(CONTENT)).read_bytes() == CONTENT


def cut_short(request):
    request.reply(200, CONTENT[:100], Content_Length=len(CONTENT), Connection="close")


@pytest.mark.parametrize(
    ("served", "message"), [(b"other", "SHA-256"), (None, "HTTP 404"), (cut_short, "cannot fetch")]
)
def test_a_failed_download_leaves_nothing_in_the_cache(mirror, served, message):
    mirror["m.tflite"] = served
    with pytest.raises(DownloadError, match=f"{message}.*AMR2_MODELS_FROM"):
        download.fetch(described(CONTENT))
    assert cached_files() == []


def test_only_the_wanted_member_leaves_an_archive(mirror, tmp_path):
    mirror["m.tgz"] = content = archive({"../../escaped": b"x", "./m.tflite": CONTENT})
    assert download.fetch(described(content, "m.tgz", "m.tflite")).read_bytes() == CONTENT
    assert cached_files() == ["m.tflite", "m.tflite.sha256"]
    assert not (tmp_path / "escaped").exists()


def test_an_archive_without_the_member_is_refused(mirror):
    mirror["m.tgz"] = content = archive({"other": b"x"})
    with pytest.raises(DownloadError, match=r"does not hold m\.tflite"):
        download.fetch(described(content, "m.tgz", "m.tflite"))


def test_the_papers_model_works_from_its_archive_and_label_file(mirror, reference, photos):
    """The real archive is out of reach, so another MobileNet takes the member's place."""
    entry = lookup("mobilenet_v1_0.75_128")
    model = (reference / "models/mobilenet_v1_0.25_128_quant.tflite").read_bytes()
    mirror[entry.download.file] = content = archive({f"./{entry.download.member}": model})
    mirror["imagenet_labels.txt"] = (reference / "models/imagenet_labels.txt").read_bytes()
    pinned = described(content, entry.download.file, entry.download.member)
    classifier = pull(entry.model_copy(update={"download": pinned})).load()
    assert classifier.classify(photos["coffee"])[0].class_id == ESPRESSO


def test_an_unwritable_cache_names_the_remedy(mirror, tmp_path):
    (tmp_path / "cache").write_text("a file, not a folder")
    mirror["m.tflite"] = CONTENT
    with pytest.raises(ModelError, match="AMR2_CACHE_DIR"):
        download.fetch(described(CONTENT))


def test_pull_fills_the_cache_and_list_shows_it(reference):
    amr2("models", "pull")
    listed = json_lines(amr2("models", "list", "--json"))
    cached = [model["name"] for model in listed if model["cached"]]
    assert cached == ["mobilenet_v1_0.25_128", "mobilenet_v1_0.75_192"]
    assert "Apache-2.0" in amr2("models", "list").stdout


def test_an_unreachable_mirror_gets_one_line(tmp_path):
    for mirror in (tmp_path, f"http://127.0.0.1:{free_port()}"):
        done = amr2("models", "pull", env={"AMR2_MODELS_FROM": mirror}, status=1)
        (line,) = done.stderr.splitlines()
        assert "AMR2_MODELS_FROM" in line


def test_resnet18_comes_in_any_reasonable_size():
    assert lookup("resnet18_144").input_size == 144
    assert lookup("resnet18_128").accuracy < lookup("resnet18_144").accuracy < 0.715
    with pytest.raises(UnknownModelError, match="from 32 to 512"):
        lookup("resnet18_9")
