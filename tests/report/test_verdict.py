"""The verdict answers the question that was asked, and `hunt` prints it in a few lines."""

import json

import numpy as np
import pytest
from conftest import FEW, ROOT, read_rows

import paramhunt as ph
from benchmarks.verdicts import counting_p_values, smooth_hunt, spectrum
from paramhunt.report.brief import brief

EXAMPLE = ROOT / "examples/candidates.csv"


@pytest.fixture(scope="module")
def events():
    return ph.read_events(EXAMPLE)


def test_the_verdict_is_that_of_the_network_that_was_given(events):
    tiny = ROOT / "tests/stored/format1/eco.safetensors"
    ours, shipped = (
        ph.analyse(events, method="eco", model=model, posterior="sharp", **FEW) for model in (tiny, "auto")
    )
    assert ours.robust == shipped.robust and ours.verdict.significance < shipped.verdict.significance - 1
    assert f"by ECO (network: {tiny})" in ours.verdict.text and shipped.verdict.networks == ["shipped poor-eco"]
    assert shipped.verdict.test.statistic == shipped.test_statistic == 5
    assert shipped.verdict.p_value > shipped.p_value, "any smooth shape is less than the flat one is known"
    assert "Cross-check by another method, the likelihood hunt" in shipped.summary()


def test_a_count_over_a_given_shape_is_the_verdict_even_with_two_lines():
    peak = ph.load_simulator("peak", ["range=[2,20]", "resolution=0.01"])
    events = np.vstack([peak.sample(40, mass=3.0), peak.sample(25, mass=9.0), peak.sample(30)])
    result = ph.analyse(events, peak, "bump", background_index=0, **FEW)
    assert result.verdict.p_value == result.p_value and result.verdict.to_dict()["method"] == "bump"
    assert [excess["mass"] for excess in result.excesses] == [pytest.approx(3, rel=0.02)]


@pytest.mark.slow
def test_a_count_holds_over_a_hump_that_it_is_not_told_of():
    """Over the flat shape, all of these samples have p < 0.05."""
    assert np.mean(counting_p_values("bump", "hump at 1", 30, count=25) < 0.05) <= 0.12


def test_toys_that_run_out_give_no_verdict(events):
    result = ph.analyse(events, method="bump", posterior="sharp", mu_b=0.5, toys=200, blocks=2, tilts=[])
    assert result.verdict.text.startswith("No verdict: the 200 toys of the bump hunt ran out at 2.6 sigma")
    assert result.claim == "No verdict: the toys ran out." and not result.verdict.has_excess


def test_one_excess_takes_fifteen_lines_that_hold_the_verdicts_numbers(cli):
    done = cli("hunt", f"events={EXAMPLE}", "mu_b=2", "toys.count=4000", "background.tilts=[]")
    verdict = json.loads((done.folder / "result.json").read_text())["verdict"]
    lines = done.out.splitlines()
    assert len(lines) <= 15 and lines[0] == verdict["text"] and done.out.count("sigma") == 1
    rows = {line[:20].strip(): line[21:] for line in lines[1:]}
    assert float(rows["mass"].split()[0]) == pytest.approx(verdict["mass"]["median"], rel=1e-3)
    assert float(rows["signal yield"].split()[0]) == pytest.approx(verdict["signal_yield"]["median"], rel=1e-2)
    assert rows["selected"] == "1, 2, 4, 5, 6" and verdict["selected"] == [1, 2, 4, 5, 6]
    assert "95% CLs" in rows["upper limit"] and "flat" in rows["the limit assumes"] and "report.html" in done.out
    assert "Cross-check" in (done.folder / "summary.txt").read_text()


@pytest.mark.slow
def test_a_bound_and_a_level_are_written_as_they_are():
    result = smooth_hunt(spectrum(1, (3000, 125), (2500, 145)), level=0.9973)
    assert "> 7.0 sigma" in brief(result) and "99.73% CLs" in brief(result) and "100%" not in result.summary()
    assert "99.73%" in result.plot("limit").axes[0].get_title()


@pytest.mark.slow
def test_a_sweep_of_hunts_leads_with_the_verdicts(cli):
    options = "method=bump", "posterior=sharp", "toys.count=8000", "toys.blocks=2", "background.tilts=[]"
    done = cli("hunt", "-m", f"events={EXAMPLE}", "mu_b=0.5,20", *options)
    header = next(line for line in done.out.splitlines() if line.startswith("job "))
    assert header.split()[:5] == ["job", "mu_b", "status", "verdict_significance", "verdict_p_value"]
    first, verdict = (
        read_rows(done.folder / "sweep.csv")[0],
        json.loads((done.folder / "0/result.json").read_text())["verdict"],
    )
    assert (
        float(first["verdict_p_value"]) == verdict["p_value"]
        and float(first["verdict_mass"]) == verdict["mass"]["median"]
    )
    assert next(iter(json.loads((done.folder / "0/job.json").read_text())["metrics"])) == "verdict_significance"


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"threshold": 0.5}, "threshold"),
        ({"n_bins": 9}, "n_bins"),
        ({"method": "bump", "level": 0.9}, "level"),
        ({"background_shape": "smooth", "tilts": [2]}, "background.tilts"),
        ({"tree": "Events"}, "tree"),
        ({"method": "bump", "n_bins": 9}, None),
    ],
)
def test_a_key_that_cannot_act_gets_a_warning(options, key):
    peak = ph.load_simulator("peak", ["range=[2,20]", "resolution=0.02"])
    warnings = ph.combine({"a": {"events": [3.0, 7.0]}}, detector=peak, **FEW | options).warnings
    assert [warning.split()[0] for warning in warnings if "no effect" in warning] == [key] * bool(key)


def test_figures_mark_a_named_mass_and_keep_their_legends_off_the_data():
    halves = {
        name: {"events": spectrum(k, background=n), "share": 1}
        for k, (name, n) in enumerate({"a": 900, "b": 9000}.items())
    }
    result = ph.combine(halves, detector=ph.load_simulator("peak", ["range=[100,160]", "resolution=0.015"]), mass=125)
    figure = result.plot("spectrum")
    figure.draw_without_rendering()
    assert len({(ax.get_ylim(), ax.get_ylabel()) for ax in figure.axes}) == 1
    for ax in figure.axes:
        lines = {line.get_label(): line for line in ax.lines}
        added = lines["signal at the limit"].get_ydata() - lines["fitted background"].get_ydata()
        assert lines["named mass"].get_xdata()[0] == 125
        assert added.sum() * 0.5 == pytest.approx(result.upper_limit["observed"][0] / 2, rel=0.02)
        assert ax.get_legend().get_window_extent().y0 >= ax.get_window_extent().y1 - 1
