"""Run by ``test_cluster.py`` inside a loopback-only namespace; writes down what happened."""

import http.client
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import ray
import requests
import yaml
from ray import serve
from ray.serve.context import _get_global_client
from ray.serve.schema import ServeDeploySchema

import amr2
from amr2_edge.demo.stage import load_photos
from harness.processes import answer_s, wait_for
from harness.reference import ROOT
from harness.site import Site
from harness.tiny_siglip import tiny_siglip
from tests.support.scenes import examples

URL = "http://127.0.0.1:8500"


def replicas():
    applications = _get_global_client().get_serve_details()["applications"]
    deployment = applications.get("amr2", {}).get("deployments", {}).get("classifier", {})
    return {
        replica["pid"]
        for replica in deployment.get("replicas", ())
        if replica["state"] == "RUNNING"
    }


def status_for_a_stranger():
    """From a second address of the namespace's own loopback device."""
    subprocess.run(["ip", "address", "add", "192.0.2.1/32", "dev", "lo"], check=True)
    connection = http.client.HTTPConnection("127.0.0.1", 8500, 30, source_address=("192.0.2.1", 0))
    connection.request("GET", "/v1/models", headers={"X-Forwarded-For": "127.0.0.1"})
    return connection.getresponse().status


def main(folder, *models):
    config = ServeDeploySchema(**yaml.safe_load((ROOT / "server/serve.yaml").read_text()))
    config.applications[0].args["models"] = ["resnet50", tiny_siglip(Path(folder, "tiny"))]
    ray.init(
        num_cpus=2, include_dashboard=False, object_store_memory=10**8, _node_ip_address="127.0.0.1"
    )
    serve.start(http_options={"host": config.http_options.host, "port": config.http_options.port})
    _get_global_client().deploy_apps(config)
    wait_for(lambda: len(replicas()) == 2, "two replicas", 240)
    photo, before = load_photos(None)["coffee"], replicas()
    wait_for(lambda: requests.get(f"{URL}/readyz", timeout=30).ok, "the route")
    chunked = requests.post(f"{URL}/v1/classify", iter([photo[:99], photo[99:]]), timeout=60)

    task = amr2.teach(examples(load_photos(None)), servers=[URL], models=models)
    taught = amr2.classify(photo, task=task, servers=[URL], models=models)[0].as_json()

    period_s = max(2.0, 10 * answer_s(URL, photo))
    servers = [{"url": URL, "in_flight": 4}]
    site = Site(Path(folder), models, period=period_s, workers=1, servers=servers)
    names = []

    def offloads(count=10):
        names.extend(site.drop(photo, count))
        return any(r.device == "server" for r in site.wait_for_results(len(names))[-count:])

    with site.start():
        wait_for(offloads, "offloading")
        names.extend(site.drop(photo, 400))
        served = len(site.periods())
        wait_for(lambda: len(site.periods()) > served, "a busy period")
        os.kill(min(before), signal.SIGKILL)
        offloads(100)
        wait_for(offloads, "offloading after the kill", 120)
        wait_for(lambda: len(replicas() - {min(before)}) == 2, "a new replica", 240)
    outcome = {
        "dropped": names,
        "results": [result.as_json() for result in site.results()],
        "chunked": chunked.json(),
        "words": requests.post(f"{URL}/v1/text", json={"texts": ["red"]}, timeout=60).json(),
        "taught": taught,
        "stranger": status_for_a_stranger(),
    }
    Path(folder, "outcome.json").write_text(json.dumps(outcome))
    ray.shutdown()


if __name__ == "__main__":
    main(*sys.argv[1:])
