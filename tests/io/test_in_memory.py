"""Events and arguments as Python programs hold them."""

import copy
import json
import pickle
import subprocess
import sys

import awkward
import numpy as np
import pandas
import pyarrow
import pytest
from conftest import FEW, ROOT

import paramhunt as ph
from paramhunt.config import load_config, plain
from paramhunt.physics.alp import AlpSimulator
from paramhunt.physics.alp.columns import COLUMNS

CONTAINERS = {
    "dict": dict,
    "DataFrame": pandas.DataFrame,
    "DataFrame with ids as its index": lambda named: pandas.DataFrame(named).set_index("event"),
    "DataFrame with totals": lambda named: pandas.concat(
        [(f := pandas.DataFrame(named)), f.sum().to_frame("Total").T.astype(f.dtypes)]
    ),
    "Arrow": pyarrow.table,
    "awkward": awkward.Array,
    "structured": lambda named: pandas.DataFrame(named).to_records(index=False),
    "rows": lambda named: pandas.DataFrame(named).to_dict("records"),
}


@pytest.fixture(scope="module")
def events(poor):
    return poor.sample(6, mass=1.0, seed=1)


@pytest.fixture
def named(events):
    columns = dict(zip(COLUMNS[::-1], events.T[::-1].copy(), strict=True))
    columns["E1 [MeV]"] = 1000 * columns.pop("E1")
    return columns | {"event": np.arange(6) + 2**53 + 1, "other": np.ones(6)}


@pytest.mark.parametrize("container", CONTAINERS)
def test_named_columns_are_matched_by_name(events, named, container):
    data, expected = CONTAINERS[container](named), ph.analyse(events, **FEW)
    result = ph.analyse(data, **FEW)
    assert result.p_value == expected.p_value and result.event_ids == [str(2**53 + 1 + k) for k in range(6)]
    ph.write_events("events.csv", data)
    np.testing.assert_allclose(ph.read_events("events.csv"), events)
    model = ph.load_model("eco", "poor")
    np.testing.assert_allclose(model.compatibility(data), model.compatibility(events), atol=1e-5)


def test_names_units_and_elements_can_be_mapped(events, named):
    del named["E1 [MeV]"], named["E2"]
    named["E"] = 1000 * events[:, :2]
    for data in (named, awkward.Array(named)):
        result = ph.analyse(data, columns={"E1": "E[0]", "E2": "E[1]"}, units={"energy": "MeV"}, **FEW)
        np.testing.assert_allclose(result.events, events)
    with pytest.raises(ph.InputError, match="no column E1, E2"):
        ph.analyse(named)


def test_a_frame_without_any_of_our_names_is_taken_in_order(events, poor):
    np.testing.assert_array_equal(poor.as_events(pandas.DataFrame(events)), events)
    with pytest.warns(UserWarning, match="taken in order"):
        np.testing.assert_array_equal(poor.as_events(pandas.DataFrame(events, columns=list("abcdefghij"))), events)


def test_a_masked_or_missing_value_is_refused(events, named):
    masked = np.ma.masked_array(events, events == events[2, 3])
    with pytest.raises(ph.InputError, match="Row 3, column y1 is masked"):
        ph.analyse(masked)
    gap = [*named["y1"][:2], None, *named["y1"][3:]]
    structured = np.ma.masked_array(CONTAINERS["structured"](named).view(np.ndarray))
    structured["y1"][2] = np.ma.masked
    for data in (
        named | {"y1": masked[:, 3]},
        pyarrow.table(named | {"y1": gap}),
        awkward.Array(named | {"y1": gap}),
        pandas.DataFrame(named | {"y1": pandas.array(gap, "Float64")}),
        structured,
    ):
        with pytest.raises(ph.InputError, match="row 3, column y1: the value is missing"):
            ph.analyse(data)


def test_a_result_does_not_follow_the_callers_arrays(events, poor):
    data, control = events.copy(), poor.sample(50)
    expected = ph.analyse(events, background_events=control, **FEW).mass
    result = ph.analyse(data, background_events=control, **FEW)
    data[:], control[:] = poor.sample(6, mass=3.0), poor.sample(50, mass=1.0)
    assert result.mass == expected


@pytest.mark.parametrize("clone", [lambda e: pickle.loads(pickle.dumps(e)), copy.deepcopy])
def test_events_keep_their_ids_and_level(named, clone):
    events = ph.read_events(named)
    events.level, events.notes = "truth", ["a note"]
    other = clone(events)
    assert (other.ids, other.level, other.notes) == (events.ids, "truth", ["a note"]) and (other == events).all()


@pytest.mark.slow
def test_numpy_scalars_serve_as_arguments(events):
    options = {"mu_b": np.float32(2), "mu_b_error": np.array(0.5), "n_bins": np.int64(11), "seed": np.int32(1)}
    options |= {
        "tilts": np.array([1], np.float32),
        "background_index": np.float32(0),
        "toys": np.int64(2000),
        "blocks": 2,
    }
    settings = json.loads(json.dumps(ph.analyse(events, method="bump", **options).to_dict()))["settings"]
    assert (settings["mu_b"], settings["n_bins"], settings["seed"]) == (2, 11, 1)


def test_a_simulator_object_serves_as_a_detector(events, poor):
    config = plain(load_config("simulate").detector)
    fresh = AlpSimulator(**{key: value for key, value in config.items() if key not in ("name", "_target_")})
    assert {ph.analyse(events, detector, **FEW).p_value for detector in (poor, poor.simulator, fresh)} == {
        ph.analyse(events, **FEW).p_value
    }
    with pytest.raises(ph.InputError, match="is no detector"):
        ph.analyse(events, 3)


@pytest.mark.parametrize(("mu_b", "error"), [(0.1, 0.2), (0.5, 2.0)])
def test_an_error_above_the_rate_gives_the_negative_binomial(events, mu_b, error):
    result = ph.analyse(events[:1], mu_b=mu_b, mu_b_error=error, method="bump", toys=40_000, blocks=2, tilts=[])
    assert result.p_value == pytest.approx(1 - (1 + error**2 / mu_b) ** -((mu_b / error) ** 2), abs=0.005)
    counts = result.plan.rate.counts(0)
    assert (counts.sum(), counts @ np.arange(len(counts))) == pytest.approx((1, mu_b))
    full = ph.analyse(events, mu_b=0.1, mu_b_error=0.2, **FEW)
    assert full.significance > 4 and min(full.upper_limit["observed"]) == pytest.approx(3, rel=0.02)


FORKS = """
import multiprocessing, torch, paramhunt as ph
def work(_):
    return ph.load_model("sharp", "poor").log_posterior(ph.load_simulator("poor").sample(5000)).shape[0]
def forked():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.map_async(work, [0]).get(60)
torch.set_num_threads(2)
(torch.ones(900, 900) @ torch.ones(900, 900)).exp()
print(forked(), work(0), forked())
"""


@pytest.mark.slow
def test_a_forked_worker_works_also_after_threads_have_started():
    shown = subprocess.check_output([sys.executable, "-c", FORKS], text=True, cwd=ROOT, timeout=150)
    assert shown.strip() == "[5000] 5000 [5000]"
