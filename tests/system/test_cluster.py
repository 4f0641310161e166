import json
import os
import subprocess
import sys

import pytest
import yaml

from harness.reference import ESPRESSO, ROOT

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:::ray")]
# Ray probes outside addresses as it starts. Its processes all end with the namespace's first.
ISOLATED = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]


@pytest.mark.alone
def test_an_unchanged_edge_loses_nothing_when_a_replica_is_killed(tmp_path, edge_models, server):
    prefix = [*ISOLATED, "sh", "-c", 'ip link set lo up && "$@"', "sh"]
    if subprocess.run([*prefix, "true"], capture_output=True, check=False).returncode:
        pytest.skip("needs the right to make a network namespace, and iproute2")
    command = [*prefix, sys.executable, "-m", "tests.support.ray_scenario", tmp_path, *edge_models]
    env = os.environ | {"RAY_USAGE_STATS_ENABLED": "0"}
    done = subprocess.run(
        command, cwd=ROOT, env=env, capture_output=True, text=True, timeout=900, check=False
    )
    assert done.returncode == 0, done.stderr[-5000:]
    outcome = json.loads((tmp_path / "outcome.json").read_text())
    assert sorted(result["source"] for result in outcome["results"]) == outcome["dropped"]
    assert {result["class_id"] for result in outcome["results"]} == {ESPRESSO}
    assert outcome["chunked"].get("class_id") == ESPRESSO, outcome["chunked"]
    assert (outcome["taught"]["label"], outcome["taught"]["device"]) == ("cup", "server")
    assert len(outcome["words"].get("vectors", ())) == 1, outcome["words"]
    assert outcome["stranger"] == 403


def test_the_kuberay_manifest_holds_a_serve_configuration_that_ray_accepts():
    from ray.serve.schema import ServeDeploySchema

    from amr2_server.cluster import build
    from amr2_shared.errors import UsageError

    manifest = yaml.safe_load((ROOT / "server/kuberay.yaml").read_text())
    (application,) = ServeDeploySchema(
        **yaml.safe_load(manifest["spec"]["serveConfigV2"])
    ).applications
    assert manifest["spec"]["serveService"]["spec"]["type"] == "LoadBalancer"
    assert application.import_path == f"{build.__module__}:{build.__name__}"
    with pytest.raises(UsageError, match="needs a token"):
        build(application.args)
