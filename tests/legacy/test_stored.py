"""Files that earlier releases wrote must keep opening. Never remake those in stored/; add a folder for a new format."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from recorded_hunts import differences, hunted

import paramhunt as ph

STORED = ROOT / "tests/stored/format1"
TINY = ("debug=quick", "logger=csv", "model.network.layers=1", "model.network.units=4")


@pytest.mark.parametrize("kind", ["nre", "sharp", "eco", "epo"])
def test_a_model_gives_the_numbers_that_it_gave(kind):
    model, events = ph.load_model(STORED / f"{kind}.safetensors", "poor"), ph.read_events(STORED / "events.csv")
    found = model.compatibility(events)[0] if kind in ("eco", "epo") else model.log_posterior(events)[:, 100]
    np.testing.assert_allclose(found, json.loads((STORED / "expected.json").read_text())[kind], atol=1e-3)


def test_a_model_of_two_parameters_gives_the_numbers_that_it_gave():
    folder = STORED.with_name("format2")
    model, events = ph.load_model(folder / "sharp.safetensors"), ph.read_events(STORED / "events.csv")
    expected = json.loads((folder / "expected.json").read_text())["sharp"]
    np.testing.assert_allclose(model.log_posterior_in(events, model.search_space)[:, 1000], expected, atol=1e-3)


def test_an_ensemble_and_a_preselection_give_the_numbers_that_they_gave():
    folder, events = STORED.with_name("format3"), ph.read_events(STORED / "events.csv")
    expected = json.loads((folder / "expected.json").read_text())
    ensemble, cut = (ph.load_model(folder / f"{name}.safetensors") for name in ("ensemble", "preselection"))
    np.testing.assert_allclose(ensemble.log_posterior(events)[:, 100], expected["ensemble"], atol=1e-3)
    np.testing.assert_allclose(cut.scores(events), expected["scores"], atol=1e-3)
    assert len(cut.used_rows.others(ph.read_events(folder / "background.npy"))) == expected["unused_rows"] < 110


def test_a_config_that_starts_from_base_ship_keeps_its_detector_and_its_models(poor):
    Path("conf/detector").mkdir(parents=True)
    Path("conf/detector/mine.yaml").write_text(
        "defaults: [base/ship@_here_, _self_]\nname: poor\nresolution: {energy: 0.1, angle: 0.01}\n"
    )
    mine = ph.load_simulator("mine", config_dir="conf")
    assert mine.config == poor.config and mine.identity == poor.identity
    assert ph.load_model(STORED / "nre.safetensors", mine).kind == "nre"


def test_a_checkpoint_resumes(cli):
    shutil.copytree(STORED / "running", "outputs/store/running")
    assert "Resuming after epoch 1" in cli("train", *TINY).out


def test_a_result_keeps_its_fields():
    result = ph.analyse(ph.read_events(STORED / "events.csv"), toys=2000, blocks=2, tilts=[1]).to_dict()
    stored = json.loads((STORED / "result.json").read_text())
    for name, value in stored.items():
        assert type(result[name]) is type(value) and (
            not isinstance(value, dict) or value.keys() <= result[name].keys()
        )


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted((ROOT / "tests/stored/results").glob("*.json")), ids=lambda file: file.stem)
def test_a_seeded_hunt_gives_the_numbers_that_it_gave(file):
    """Another processor rounds a network's output differently, which can move a toy across the data's statistic."""
    recorded = json.loads(file.read_text())
    assert list(differences(hunted(file.stem), recorded, tolerance=0.01)) == []
