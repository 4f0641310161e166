"""What the container makes of its environment, its file and the app's options."""

import os
import stat
from pathlib import Path

import pytest

from amr2_edge.container.cache import use_writable_cache
from amr2_edge.container.configuration import Configuration
from amr2_edge.container.user import check_is_writable
from amr2_edge.container.volume import Volume
from amr2_edge.setup.entries import Entry
from amr2_edge.setup.page_tables import table_of
from amr2_shared.errors import UsageError

SERVER, SUPERVISOR = "http://127.0.0.1:1", "http://127.0.0.1:2"
CAMERA = f"{SUPERVISOR}/core/api/camera_proxy/camera.garage"


@pytest.fixture
def read(tmp_path, monkeypatch):
    def configured(text=None, **env):
        for name in [name for name in os.environ if name.startswith(("AMR2_SERVER", "SUPERVISOR"))]:
            monkeypatch.delenv(name)
        for name, value in env.items():
            monkeypatch.setenv(name, str(value))
        if text is not None:
            (tmp_path / "edge.toml").write_text(text)
        return Configuration.take_from_environment(Volume(tmp_path)).read()

    return configured


@pytest.fixture
def read_app(read):
    return lambda text=None: read(text, SUPERVISOR_TOKEN="sesame", AMR2_SUPERVISOR_URL=SUPERVISOR)


def test_with_nothing_given_the_page_is_on_the_lan_behind_a_token_that_stays(read, tmp_path):
    config = read(AMR2_TOKEN="", AMR2_SERVER_URL="")
    assert (config.web.host, config.web.port) == ("0.0.0.0", 8501)
    assert (config.state_dir, config.servers, config.outputs) == (tmp_path / "state", (), ())
    assert set(config.web.folder_roots) == {
        p for p in map(Path, ("/media", "/share")) if p.is_dir()
    }
    assert len(token := config.web.required_token()) == 48
    assert stat.S_IMODE((tmp_path / "token").stat().st_mode) == 0o600
    assert read("[web]\nallow_anonymous = true").web.required_token() == token
    assert sorted(path.name for path in tmp_path.iterdir()) == ["edge.toml", "token"]


def test_the_file_is_laid_over_the_defaults_key_by_key(read):
    config = read("period = 5\n[web]\nport = 9000", AMR2_TOKEN="given")
    assert (config.period, config.web.host, config.web.port) == (5, "0.0.0.0", 9000)
    assert config.web.required_token() == "given"
    assert read("[web]\ntoken = 'own'").web.required_token() == "own"


@pytest.mark.parametrize(
    ("text", "env", "remedy"),
    [
        ("state_dir = '/elsewhere'", {}, "remove this key"),
        ("web = 3", {}, "must be a table"),
        ("perod = 3", {}, "edge.toml: unknown key 'perod'"),
        ("", {"AMR2_SERVER_URL": "pc:8500"}, "AMR2_SERVER_URL: url"),
        ("", {"AMR2_SERVER_URL": SERVER, "AMR2_SERVER_TOKEN": "a b"}, "AMR2_SERVER_TOKEN: "),
        ("", {"AMR2_SERVER_URL": SERVER, "AMR2_SERVER_TOKEN_FILE": "/no/such"}, "TOKEN_FILE: "),
        ("", {"AMR2_TOKEN": "a b"}, "AMR2_TOKEN: a token is one word"),
    ],
)
def test_a_mistake_is_named(read, text, env, remedy):
    with pytest.raises(UsageError, match=remedy):
        read(text, **env)


def test_no_server_is_sent_the_pages_token(read, tmp_path):
    text = "[[servers]]\nurl = 'http://127.0.0.1:3'"
    servers = read(text, AMR2_TOKEN="of-the-page", AMR2_SERVER_URL=SERVER).servers
    assert [(each.name, each.find_token()) for each in servers] == [
        ("server", None),
        ("server-2", None),
    ]
    (tmp_path / "secret").write_text("its-own\n")
    text = f"[[servers]]\nurl = '{SERVER}'\nin_flight = 5"
    (only,) = read(text, AMR2_SERVER_URL=SERVER, AMR2_SERVER_TOKEN_FILE=tmp_path / "secret").servers
    assert (only.in_flight, only.find_token()) == (5, "its-own")


def test_the_apps_options_come_before_the_file(read, read_app, tmp_path):
    (tmp_path / "options.json").write_text('{"period": 7}')
    assert read_app("period = 3").period == 7
    assert read().period == 3
    for text, remedy in (('{"period": -1}', "options: period"), ("{", "configuration again")):
        (tmp_path / "options.json").write_text(text)
        with pytest.raises(UsageError, match=remedy):
            read_app()


def test_the_supervisor_is_where_home_assistant_has_it(read):
    supervisor = read(SUPERVISOR_TOKEN="sesame").surroundings.supervisor
    assert (supervisor.url, supervisor.ingress_peer) == ("http://supervisor", "172.30.32.2")
    assert read(AMR2_INGRESS_PEER="127.0.0.2").surroundings.supervisor is None


def headers_for(url, config):
    values = {"type": "snapshot", "name": "garage", "url": url}
    table = table_of(Entry(kind="sources", id="0" * 32, revision="", values=values), config)
    return {name: value.get_secret_value() for name, value in table.headers.items()}


@pytest.mark.parametrize(
    "url",
    [
        f"{CAMERA}/../../states",
        f"{CAMERA}%2F..%2F..%2Fstates",
        f"{CAMERA}/",
        f"{CAMERA}?a=b",
        f"{CAMERA};a",
        f"{CAMERA}é",
        f"{SUPERVISOR}/core/api/camera_proxy/..",
        f"{SUPERVISOR}/core/api/camera_proxy/camera.",
        f"{SUPERVISOR}/services/mqtt#{CAMERA}",
        f"{SERVER}/{CAMERA}",
        CAMERA.replace(":2", ":22"),
        CAMERA.replace(":2", ":2@127.0.0.1:3"),
        CAMERA.replace("http", "https"),
    ],
)
def test_only_a_cameras_own_address_gets_the_supervisors_token(read_app, url):
    config = read_app()
    assert headers_for(CAMERA, config) == {"Authorization": "Bearer sesame"}
    assert headers_for(url, config) == {}


def test_the_cache_is_in_the_volume_and_follows_the_images_models(tmp_path, monkeypatch):
    volume = Volume(tmp_path / "data")
    (baked := tmp_path / "image/models").mkdir(parents=True)
    for name in ("old", "new"):
        for file in baked.iterdir():
            file.unlink()
        (baked / name).write_text(name)
        monkeypatch.setenv("AMR2_CACHE_DIR", str(baked.parent))
        monkeypatch.setenv("TMPDIR", str(tmp_path / "missing"))
        use_writable_cache(volume)
        assert [file.read_text() for file in (volume.cache / "models").iterdir()] == [name]
    assert os.environ["AMR2_CACHE_DIR"] == str(volume.cache)
    assert Path(os.environ["TMPDIR"]).parent == volume.cache


def test_a_volume_that_is_a_file_gets_a_remedy(tmp_path):
    (tmp_path / "data").touch()
    with pytest.raises(UsageError, match="mount a writable volume"):
        check_is_writable(Volume(tmp_path / "data"))
