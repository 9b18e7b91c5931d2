import json
import re

import numpy as np
import pytest
from conftest import QUICK, read_rows

import paramhunt as ph
from paramhunt.analysis.shape import Shape
from paramhunt.models.store import find_model
from paramhunt.plots.style import where
from paramhunt.runs import evaluate
from paramhunt.stats.toys import Rate
from paramhunt.studies import false_alarm, statistic
from paramhunt.studies.selection import log_posteriors, select
from paramhunt.studies.workbench import Bench, Effort

POINTS = [{"mu_b": 2, "mu_s": 4, "mu_b_null": 6}, {"mu_b": 3, "mu_s": 3, "mu_b_null": 3}]
SMALL = ("detector.analysis.benchmarks=[1.0]", "detector.analysis.bump_bins=[11]")


def bench(detector, labels, count=10_000, scale=1.0):
    effort = Effort(count, 250_000, 5, scale)
    return Bench(ph.load_simulator(detector), labels, lambda kinds, d, _: find_model(kinds, d), effort, Shape(), 0.68)


@pytest.mark.parametrize("detector", ["released_good", "released_poor"])
def test_the_bump_hunt_has_the_published_sensitivity(shared, detector):
    rows = statistic.run(bench(detector, ["bump"], 100_000), POINTS)["statistic"]
    for published in where(json.loads((shared / "reference/published.json").read_text())["mean_z"], detector=detector):
        (row,) = where(rows, mass=published["mass"], mu_b_null=published["mu_b_null"])
        assert row["mean_z"] == pytest.approx(published["bump"], abs=0.05)


@pytest.mark.slow
def test_the_likelihood_hunt_meets_its_targets():
    for row in statistic.run(bench("released_poor", ["likelihood"], scale=0.5), POINTS)["statistic"]:
        assert row["mean_z"] > {6: 2.85, 3: 2.5}[row["mu_b_null"]]


@pytest.mark.slow
def test_false_alarms_are_nominal_under_the_right_background_only():
    small = bench("poor", ["likelihood"], 2000, 0.3)
    small.effort = Effort(2000, 40_000, 5, 0.3)
    rows = false_alarm.run(small, 6.0, [0.0, 1.0], [0.05])["false_alarm"]
    assert [row["rate"] for row in where(rows, tilt=0)] == pytest.approx([0.05, 0.05], abs=0.007)
    assert all(row["rate"] > 0.1 for row in where(rows, tilt=1))


@pytest.mark.parametrize("label", ["bump", "eco", "epo", "likelihood"])
def test_the_studies_select_as_hunt_does(poor, label):
    workbench = bench("poor", [label])
    method = workbench.method(label, 1.0)
    events = np.hstack([workbench.signal(1.0, 60).reshape(20, 3, -1), poor.sample(40).reshape(20, 2, -1)])
    kept = select(workbench, method, events, log_posteriors(method.posterior, events))[0]
    assert kept.tolist() == [method.examine(toy, workbench.background, Rate()).kept.tolist() for toy in events]


@pytest.mark.slow
def test_the_paper_study_ends_in_a_self_contained_report_and_skips_finished_work(cli, monkeypatch):
    arguments = (
        "evaluate", "study=paper", "study.pairs=[]", "methods=[bump,epo,likelihood]", *SMALL, *QUICK,
        "study.parts.examples.tries=1", "study.parts.threshold.mu_b=[2]", "study.parts.false_alarm.tilts=[0,1]",
    )  # fmt: skip
    monkeypatch.setattr(evaluate, "_FORMATS", ("png",))
    first = cli(*arguments)
    page = (first.folder / "report.html").read_text(encoding="utf-8")
    assert set(re.findall('<h2 id="(\\w+)"', page)) == {"published", *evaluate.STUDIES}
    assert all(link.startswith(("data:", "#")) for link in re.findall('(?:src|href)="([^"]{0,9})', page))
    assert page.index("Findings") < page.index("<img") < page.index("<table") and "<details open" not in page
    assert not list(first.folder.glob("*.png")) and (first.folder / "figures/roc_released_poor.png").exists()
    rows = read_rows(first.folder / "sensitivity.csv")
    assert list(rows[0])[:7] == ["detector", "method", "mass", "mu_b_null", "mu_b", "mu_s", "mean_z"]
    assert len({(r["method"], r["mu_b_null"], r["mu_b"], r["mu_s"]) for r in rows}) == len(rows) == 3 * 2 * 12 * 8
    assert {
        row["published"] for row in where(read_rows(first.folder / "published.csv"), method="epo", quantity="auc")
    } == {"0.932"}
    monkeypatch.setattr(evaluate, "save", lambda figure, stem, formats: first.folder / f"figures/{stem.name}.png")
    again = cli(*arguments, "study.parts.scaling.max_events=3")
    assert again.out.count("finished before") == len(evaluate.STUDIES) - 1
    assert read_rows(again.folder / "sensitivity.csv") == rows


def test_the_roc_study_gives_the_spread_over_trainings(cli):
    folder = cli("evaluate", "study=roc", "methods=[eco]", "study.trainings=2", *SMALL, *QUICK).folder
    row, each = (
        read_rows(folder / "roc.csv")[0],
        [float(r["auc"]) for r in read_rows(folder / "roc_trainings.csv")[:-1]],
    )
    assert float(row["auc_spread"]) == pytest.approx(np.std(each, ddof=1)) and each[0] != each[1]
    assert (folder / "roc_poor.pdf").read_bytes().startswith(b"%PDF")
