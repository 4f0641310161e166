"""The files from which Docker and Home Assistant's Supervisor build and start the edge.

``scripts/check-container`` builds and runs them. These tests hold what they must agree on.
"""

import json
import os
import re
import shlex
import tomllib
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml

from amr2_edge.config import WebSettings
from amr2_edge.container.configuration import Configuration
from amr2_edge.container.user import GROUP, USER
from amr2_edge.container.volume import Volume
from amr2_models import catalogue
from amr2_shared.wire import DEFAULT_PORT

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
APP = yaml.safe_load((ROOT / "config.yaml").read_text())
COMPOSE = yaml.safe_load((ROOT / "compose.yaml").read_text())
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
PAGE_PORT = WebSettings().port

# The Supervisor silently drops a key that it does not know. Look a new one up before adding it.
REQUIRED_KEYS = {"name": str, "slug": str, "version": str, "description": str, "arch": list}
OPTIONAL_KEYS = {
    "backup": str,
    "backup_exclude": list,
    "backup_post": str,
    "backup_pre": str,
    "homeassistant_api": bool,
    "ingress": bool,
    "ingress_port": int,
    "ingress_stream": bool,
    "map": list,
    "options": dict,
    "panel_icon": str,
    "ports": dict,
    "ports_description": dict,
    "schema": dict,
    "services": list,
    "timeout": int,
}


def instructions(name):
    return re.findall(rf"^{name} (.*)$", DOCKERFILE, re.MULTILINE)


def test_the_app_has_only_keys_that_the_supervisor_knows():
    kinds = {key: type(value) for key, value in APP.items()}
    assert REQUIRED_KEYS.items() <= kinds.items() <= (REQUIRED_KEYS | OPTIONAL_KEYS).items()


def test_the_app_has_the_projects_version():
    assert APP["version"] == PROJECT["version"]


def test_the_supervisor_finds_one_app_and_no_build_file():
    """It searches every folder for these names. A build.json would change the app's build."""
    found = []
    for folder, folders, files in os.walk(ROOT):
        folders[:] = [
            name
            for name in folders
            if not name.startswith(".") and not Path(folder, name, "pyvenv.cfg").exists()
        ]
        found += [
            str(Path(folder, name).relative_to(ROOT))
            for name in files
            if re.fullmatch(r"(config|build|repository)(\..*)?\.(json|ya?ml)", name)
        ]
    assert sorted(found) == ["config.yaml", "repository.yaml"]
    assert yaml.safe_load((ROOT / "repository.yaml").read_text())["name"]


def test_the_app_is_reached_through_ingress_alone_and_changes_no_shared_file():
    assert (APP["ingress"], APP["ingress_port"]) == (True, PAGE_PORT)
    assert not any(APP.get("ports", {}).values())
    assert [each["type"] for each in APP["map"] if not each["read_only"]] == ["app_config"]


def test_a_backup_leaves_out_only_the_cache_and_the_state_that_is_being_written():
    volume = Volume(Path(f"/data/apps/data/0a1b2c3d_{APP['slug']}"))
    paths = (volume.cache, volume.config, volume.token, volume.state, volume.state / "cache")
    paths += (volume.state_in_use, volume.state_copy)
    left_out = [path for path in paths if any(map(path.match, APP["backup_exclude"]))]
    assert (APP["backup"], left_out) == ("hot", [volume.cache, volume.state_in_use])


def test_the_entry_point_takes_each_of_the_apps_options(tmp_path, monkeypatch):
    assert APP["options"].keys() <= APP["schema"].keys()
    monkeypatch.setenv("SUPERVISOR_TOKEN", "unused")
    volume = Volume(tmp_path)
    volume.options.write_text(json.dumps(APP["options"]))
    options = Configuration.take_from_environment(volume).options
    assert options.model_dump(exclude_unset=True) == APP["options"]
    assert type(options).model_fields.keys() == APP["schema"].keys()


@pytest.mark.parametrize("dockerfile", ["Dockerfile", "server/Dockerfile"])
def test_the_build_context_has_all_that_the_wheel_is_made_of(dockerfile):
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = settings["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed = {"pyproject.toml", PROJECT["readme"], *(Path(each).parts[0] for each in packages)}
    copies = re.findall(r"^COPY (?!--)(.*) \S+$", (ROOT / dockerfile).read_text(), re.MULTILINE)
    admitted = re.findall(r"^!(.*)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert needed == set(" ".join(copies).split()) == set(admitted)


def test_the_image_holds_the_default_models_and_real_extras():
    (names,) = re.findall(r"amr2 models pull (.*)", DOCKERFILE)
    assert set(catalogue.EDGE_DEFAULTS) <= set(names.split())
    assert all(catalogue.lookup(name).download for name in names.split())
    (extras,) = re.findall(r"/source\[(.*)\]", DOCKERFILE)
    assert set(extras.split(",")) <= PROJECT["optional-dependencies"].keys()


def test_the_image_runs_modules_that_exist_and_may_start_as_root():
    for line in (*instructions("ENTRYPOINT"), *instructions("HEALTHCHECK")):
        assert find_spec(json.loads(line[line.index("[") :])[-1])
    assert instructions("EXPOSE") == [str(PAGE_PORT)]
    assert not instructions("USER")  # the Supervisor's /data is root's


def test_compose_runs_the_edge_as_the_owner_of_the_images_volume():
    words = shlex.split(instructions("RUN")[0])
    assert words[words.index("--uid") + 1] == str(USER)
    assert COMPOSE["services"]["edge"]["user"] == f"{USER}:{GROUP}"


def test_only_the_edge_can_reach_the_server_that_has_no_token():
    edge, server = COMPOSE["services"]["edge"], COMPOSE["services"]["amr2-server"]
    assert not server.keys() & {"ports", "network_mode"}
    assert all(COMPOSE["networks"][name]["internal"] for name in server["networks"])
    assert set(server["networks"]) < set(edge["networks"])
    url = f"http://amr2-server:{DEFAULT_PORT}"
    assert edge["environment"]["AMR2_SERVER_URL"] == f"${{COMPOSE_PROFILES:+{url}}}"
