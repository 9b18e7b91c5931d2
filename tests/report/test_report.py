"""A hunt's report, in a file and in a notebook, and the progress bars. tests/browser opens the pages in a browser."""

import base64
import io
import itertools
import json
import logging
import re
import shlex
import time
from html import escape, unescape
from pathlib import Path

import numpy as np
import pytest
from conftest import FEW, ROOT
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

import paramhunt as ph
from paramhunt import progress
from paramhunt.analysis.limits.scan import LimitScan
from paramhunt.plots.hunt import spread
from paramhunt.report.findings import finding
from paramhunt.report.hunt_page import hunt_report
from paramhunt.report.verdict import assumptions, headline

EXAMPLE = ROOT / "examples/candidates.csv"


@pytest.mark.slow
def test_the_report_stands_alone_keeps_text_as_text_and_its_command_repeats_it(cli, monkeypatch):
    ids = ["id", "<script>alert(1)</script>", "007", "a&amp", "{{7*7}}", "\u202eevil", "f", "g"]
    name = "<img src=x> 'é'.csv"
    rows = (f"{label},{line}" for label, line in zip(ids, EXAMPLE.read_text().split(), strict=True))
    Path(name).write_text("\n".join(rows), encoding="utf-8")
    first = cli("hunt", f"events={name}", "toys.count=2000", "toys.blocks=2", "background.tilts=[]").folder
    page, result = (first / "report.html").read_text(encoding="utf-8"), json.loads((first / "result.json").read_text())

    assert f"No significant excess: {result['robust']['significance']:.1f}σ" in re.search("<h1>(.*)</h1>", page)[1]
    assert "<script" not in page and "<img src=x" not in page and "\u202e" not in page
    assert all(f"<td>{escape(label)}</td>" in page for label in ids[1:5])
    assert ph.load_model("sharp", "poor").digest in page
    pictures = [base64.b64decode(data) for data in re.findall('src="data:image/png;base64,([^"]*)"', page)]
    assert pictures == [(first / f"{name}.png").read_bytes() for name in ("procedure", "local", "joint", "limit")]
    assert all(link.startswith("data:") for link in re.findall('(?:src|href)="([^"]{0,9})', page))

    monkeypatch.delattr(LimitScan, "table")  # the limit is in the store
    again = cli(*shlex.split(unescape(re.search("<pre>(.*)</pre>", page)[1]))[1:]).folder
    assert (again / "report.html").read_text(encoding="utf-8") == page


@pytest.mark.slow
def test_a_cached_limit_serves_its_own_events_and_settings_only(monkeypatch):
    tables = itertools.count()
    monkeypatch.setattr(LimitScan, "table", lambda *_: next(tables))
    monkeypatch.setattr(LimitScan, "__init__", lambda *_, **__: None)
    events = ph.read_events(EXAMPLE)
    changes = [{}, {"level": 0.9}, {"signal_error": 0.2}, {"mu_b": 2}, {"background_index": 1}, {"model": "nre"}]
    changes += [{"background_shape": "smooth"}, {"background_events": events[:3]}, {"events": events * 1.0001}, {}]
    limits = [ph.analyse(**{"events": events, "cache": "cache", **FEW, **change}).upper_limit for change in changes]
    assert limits == [*range(len(changes) - 1), 0]


def test_a_result_shows_itself(poor):
    result = ph.analyse(ph.read_events(EXAMPLE), "poor", "bump", posterior="sharp", n_bins=np.int64(11), **FEW)
    assert "method bump" in result.summary() and f"{result.robust['significance']:.2f} sigma" in result.summary()
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(ph.InputError, match="Choose from: procedure"):
        result.plot("exclusion")
    result.write_report("report.html")
    cell = result._repr_html_()
    assert "<html" not in cell and cell in Path("report.html").read_text(encoding="utf-8")
    assert all(rule.startswith(".paramhunt") for rule in re.search("<style>(.*)</style>", cell, re.S)[1].splitlines())
    assert eval(result.call, {"ph": ph, "events": ph.read_events(EXAMPLE)}).p_value == result.p_value


def test_the_headline_and_the_assumptions_follow_the_test_that_leads(poor):
    events = np.vstack([poor.sample(6, mass=1.0, ctau_over_mass=1.0), poor.sample(1)])
    stated = ph.analyse(events, mu_b=0.5, background_index=-1, **FEW)
    assert f"at a mass of {stated.mass['median']:.3g} GeV" in headline(stated)
    assert f"{stated.significance:.1f}σ" in headline(stated) and headline(stated).endswith("the given background.")
    assert "index -1" in assumptions(stated)[0] and assumptions(stated)[1] == "0.5 background events are expected."
    controlled = ph.analyse(events, background_events=poor.sample(8, seed=1), **FEW)
    assert "more than" in headline(controlled) and "8 control events" in assumptions(controlled)[0]
    misread = ph.analyse(ph.load_simulator("isotropic").sample(30), **FEW)
    assert headline(misread).startswith("No verdict") and "assume more" in assumptions(misread)[1]


def test_a_long_table_of_events_keeps_the_selected_ones():
    detector = ph.load_simulator("peak", ["range=[1,10]", "resolution=0.02"])
    values = np.concatenate([[50.0], np.geomspace(1, 10, 520), np.linspace(2.99, 3.01, 40)])
    result = ph.analyse(values, detector, toys=32, blocks=2, tilts=[], background_shape="smooth")
    rows = hunt_report(result, [], "")["events"].rows
    assert len(rows) == 500 and rows[0] == ("1", "out of range", "0.00", "", "50")
    assert [int(row[0]) for row in rows if "selected" in row[1]] == result.selected and result.selected[-1] == 561


@given(st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_labels_are_spread_within_the_panel(places):
    moved = spread(np.sort(places), 0.08)
    assert (np.diff(moved) > 0.08 - 1e-9).all() and moved[0] > 0.04 - 1e-9 and moved[-1] < 0.96 + 1e-9


def test_the_labels_of_like_events_do_not_overlap(poor):
    figure = ph.analyse(poor.sample(12, mass=4.3), method="bump", posterior="sharp", **FEW).plot()
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[1].texts]
    assert len(boxes) == 12 and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_a_finding_is_made_from_its_table():
    rows = [{"method": method, "auc": auc} for method, auc in (("eco", 0.8), ("eco", 0.9), ("likelihood", 0.99))]
    assert finding("roc", {"roc": rows}).endswith("is 0.850 for ECO and 0.990 for the likelihood hunt.")
    assert finding("roc", {"roc": []}) == ""


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_on_a_terminal_only(monkeypatch, caplog, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "_DELAY", 0.01)
    with progress.command_clock("hunt"):
        assert [time.sleep(0.15) or item for item in progress.progress("ab", "letters")] == ["a", "b"]
        logging.getLogger("paramhunt").warning("kept")
    assert "letters  50%" in stream.getvalue() if is_terminal else not stream.getvalue()
    assert caplog.messages == ["kept"]


def test_the_citation_has_our_version():
    assert OmegaConf.load(ROOT / "CITATION.cff").version == ph.__version__
