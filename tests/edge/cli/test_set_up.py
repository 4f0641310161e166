"""``amr2 init`` and ``amr2 doctor``."""

import re

import pytest

from amr2_edge.config import load_config
from harness.processes import Server, amr2, free_port, json_lines
from harness.site import Site


def test_init_writes_a_file_whose_every_example_is_valid_and_overwrites_nothing(tmp_path):
    config = tmp_path / "new/edge.toml"
    amr2("init", "--config", config, "--server", "http://127.0.0.1:1", "--inbox", 'in "box"')
    loaded = load_config(config)
    assert loaded.servers[0].url == "http://127.0.0.1:1"
    assert loaded.sources[0].path.is_dir()

    edited = re.sub(r"^# (?=\[|\w+ = )", "", config.read_text(), flags=re.M)
    config.write_text(edited)
    assert (len(load_config(config).sources), len(load_config(config).outputs)) == (5, 3)
    assert "exists already" in amr2("init", "--config", config, status=2).stderr
    assert config.read_text() == edited


def test_doctor_passes_a_working_set_up_and_gives_its_capacity(
    tmp_path, edge_models, server, photos
):
    site = Site(tmp_path, edge_models, period=20, servers=[{"url": server.url}])
    site.drop(photos["coffee"])
    (report,) = json_lines(amr2("doctor", "--config", site.config, "--json"))
    assert report["ok"]
    assert "600×400 images in 20 s" in report["checks"][-1]["detail"]
    counts, accuracies = zip(*(step.values() for step in report["capacity"]), strict=True)
    assert list(counts) == sorted(counts)
    assert accuracies[0] == 0.804 > accuracies[-1]
    assert not site.state.exists()


@pytest.mark.slow
def test_doctor_gives_a_remedy_for_each_failure(tmp_path, edge_models):
    closed = f"http://127.0.0.1:{free_port()}"
    with Server(tmp_path, models=edge_models[:1], runtime="litert", token="sesame") as guarded:
        site = Site(
            tmp_path,
            [edge_models[0], "absent.tflite"],
            state_dir="edge.toml/state",
            sources=[{"type": "folder", "path": "not/mounted"}, {"type": "camera"}],
            servers=[{"url": closed}, {"url": guarded.url}],
            outputs=[{"type": "webhook", "url": closed}],
        )
        shown = amr2("doctor", "--config", site.config, status=1).stdout
    for failure in (
        "model absent: .*check its path",
        "state folder: .*change state_dir",
        "source not/mounted: .*create or mount it",
        "source camera: .*(python3-picamera2|check its cable)",
        f"server: {closed}: Connection refused; check that amr2-server runs",
        f"server-2: {guarded.url}: it refuses the token",
        "output webhook: .*check its address",
    ):
        assert re.search(f"✗ {failure}", shown), shown


def test_doctor_passes_an_inbox_that_the_daemon_would_create(tmp_path, edge_models):
    site = Site(tmp_path, edge_models, {"path": "new"})
    assert "✓ source new" in amr2("doctor", "--config", site.config).stdout
