import numpy as np
import pytest

from amr2_models.loading import resolve
from amr2_shared.calibration import Calibration
from amr2_shared.images import as_jpeg, decode
from harness.processes import amr2, json_lines
from harness.reference import ESPRESSO
from harness.site import Site

pytestmark = pytest.mark.slow


def test_fitting_recovers_a_known_overconfidence():
    random, truth = np.random.default_rng(0), Calibration(slope=0.4, intercept=-0.5)
    confidences = random.beta(2, 0.5, 5000)
    fitted = Calibration.fit(confidences, [random.random() < truth.chance(c) for c in confidences])
    assert (fitted.slope, fitted.intercept) == pytest.approx((0.4, -0.5), abs=0.08)


@pytest.fixture(scope="module")
def disputed(photos, edge_models):
    """A photo on which the smallest model and ResNet50 disagree."""
    small, large = (resolve(name).load() for name in (edge_models[0], "resnet50"))
    turned = [as_jpeg(decode(photo).rotate(180)) for photo in photos.values()]
    return next(p for p in turned if small.classify(p)[0].class_id != large.classify(p)[0].class_id)


def test_the_scheduler_goes_by_the_measured_figures(tmp_path, edge_models, server, disputed):
    """The user's labels are what the smallest model says, so that one becomes the best."""
    site = Site(tmp_path, edge_models, servers=[{"url": server.url}])
    names = site.drop(disputed, 20)
    classify = ("classify", tmp_path / names[0], "--deadline", 30, "--json")
    (verdict,) = json_lines(amr2(*classify, "--model", edge_models[0]))
    rows = [f"{name},{verdict['class_id']}" for name in names]
    (tmp_path / "labels.csv").write_text("\n".join(["path,class_id", *rows]))
    assert json_lines(amr2(*classify, "--config", site.config))[0]["model"] == "resnet50"

    shown = amr2("calibrate", tmp_path / "labels.csv", "--config", site.config).stdout
    assert "Measured on 20 images, by labels." in shown
    assert f"resnet50 on server is slower and less accurate than {edge_models[0]}" in shown
    assert (
        json_lines(amr2(*classify, "--config", site.config))[0]["class_id"] == verdict["class_id"]
    )


def test_without_labels_the_server_judges_and_it_says_so(
    tmp_path, edge_models, server, photos, disputed
):
    site = Site(tmp_path, edge_models, servers=[{"url": server.url}])
    site.drop(photos["coffee"], 15)
    assert "only 15 usable images" in amr2("calibrate", "--config", site.config, status=2).stderr
    site.drop(disputed, 5)
    (measured,) = json_lines(amr2("calibrate", "--config", site.config, "--json"))
    assert measured["basis"] == "agreement with resnet50"
    assert [model["accuracy"] for model in measured["models"]][::2] == [0.75, 1]
    assert "expected agreement with resnet50" in amr2("doctor", "--config", site.config).stdout


def test_labels_that_no_model_matches_are_not_believed(tmp_path, edge_models, photos):
    site = Site(tmp_path, edge_models)
    rows = [f"{name},{ESPRESSO + 1}" for name in site.drop(photos["coffee"], 20)]
    (tmp_path / "labels.csv").write_text("\n".join(["path,class_id", *rows]))
    done = amr2("calibrate", tmp_path / "labels.csv", "--config", site.config, status=2)
    assert "ids count from 0" in done.stderr
    assert not site.state.exists()


def test_without_labels_or_a_server_there_is_nothing_to_go_by(tmp_path, edge_models, photos):
    site = Site(tmp_path, edge_models)
    site.drop(photos["coffee"], 20)
    assert "a server must judge" in amr2("calibrate", "--config", site.config, status=2).stderr
