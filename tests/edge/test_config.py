import pytest

from amr2_edge.config import load_config
from amr2_server.config import ServerConfig
from amr2_shared.errors import UsageError
from amr2_shared.settings import load_settings
from harness.reference import ROOT

SMALLEST = 'period = 2\nstate_dir = "stäte"\n[[sources]]\ntype = "folder"\npath = "inbox"\n'


def test_the_shipped_recipes_load():
    edge, paper = (load_config(ROOT / f"config/{name}.toml") for name in ("edge", "paper"))
    assert edge.strategy.keeps_deadline
    assert edge.servers[0].name == "server"
    assert not paper.strategy.keeps_deadline
    assert load_settings(ServerConfig, ROOT / "config/server.toml") == ServerConfig()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_from_a_windows_editor_loads_with_paths_from_its_folder(tmp_path, encoding):
    (tmp_path / "e.toml").write_text(SMALLEST, encoding, newline="\r\n")
    config = load_config(tmp_path / "e.toml")
    assert config.state_dir == tmp_path / "stäte"
    assert config.sources[0].path == tmp_path / "inbox"
    assert config.sources[0].title == "inbox"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("perod = 2", "unknown key 'perod'; did you mean 'period'?"),
        ("", "period: missing"),
        ("period = -2", "period: must be greater than 0, got '-2'"),
        ("period = nan", "period: must be"),
        ("period = true", "period: must be"),
        ("period = 2 s", "line 1"),
        ('period = 2\nmodels = ["mobilenet"]', "models[0]: unknown model 'mobilenet'"),
        ("period = 2\nmodels = []", "models: the list is empty"),
        ('period = 2\npolicy = "best"', "policy: must be 'amr2'"),
        ('period = 2\n[sources]\ntype = "folder"', "[[name]]"),
        (SMALLEST + "pth = 1", "unknown key 'pth'; did you mean 'path'?"),
        (SMALLEST + 'policy = "cascade"', "move it above all tables"),
        ('period = 2\n[[models]]\npath = "a"\nmean = [127.5, 127.5, 127.5]', "divide the numbers"),
        (SMALLEST + 'after = "move"', "move_to"),
        (SMALLEST + '[[sources]]\ntype = "folder"\npath = "./inbox"', "'inbox' is taken"),
        (SMALLEST + '[[servers]]\nurl = "http://me:hunter2@pc"', "servers[0].url: must hold no"),
        (SMALLEST + '[[servers]]\nurl = "http://pc"\nname = "edge"', "'edge' is taken"),
    ],
)
def test_a_bad_file_gets_one_line_with_file_key_and_remedy(tmp_path, text, message):
    (tmp_path / "e.toml").write_text(text, "utf-8")
    with pytest.raises(UsageError) as caught:
        load_config(tmp_path / "e.toml")
    (line,) = str(caught.value).splitlines()
    assert line.startswith(str(tmp_path / "e.toml"))
    assert message in line
    assert "hunter2" not in line


def test_a_legacy_code_page_is_refused_not_guessed(tmp_path):
    (tmp_path / "e.toml").write_text(SMALLEST, "cp1252")
    with pytest.raises(UsageError, match=r"line 2 .* save the file as UTF-8"):
        load_config(tmp_path / "e.toml")
