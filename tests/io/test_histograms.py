"""Histograms from files and from memory, and long lists."""

import copy
import pickle
from pathlib import Path

import hist
import numpy as np
import pandas as pd
import pytest
import uproot

import paramhunt as ph
from paramhunt.io import text

EDGES, COUNTS = np.arange(100.0, 150, 5), np.array([90, 81, 70, 0, 55, 49, 40, 38, 31])
ROWS = np.column_stack([EDGES[:-1], EDGES[1:], COUNTS])


@pytest.fixture(scope="module")
def peak():
    return ph.load_simulator("peak", ["range=[100,145]", "resolution=2", "relative=false"])


def lines(pattern, scale=1):
    return "".join(
        pattern.format(a=a * scale, b=b * scale, c=(a + b) / 2 * scale, n=n, fit=n + 0.3) for a, b, n in ROWS
    )


def hepdata_yaml(name="Events"):
    columns = [
        f"- header: {{name: {name}}}\n  qualifiers:\n  - {{name: Sample, value: {sample}}}\n  values:\n" + lines(cell)
        for sample, cell in (("Observed", "  - value: {n:g}\n"), ("Fit", "  - value: {fit}\n"))
    ]
    axis = "- header: {name: $m$, units: TeV}\n  values:\n" + lines("  - {{low: {a}, high: {b}}}\n", 1e-3)
    return f"dependent_variables:\n{''.join(columns)}independent_variables:\n{axis}"


def hepdata_csv(name="Events / 5 GeV"):
    top = "#: table_doi: 10.17182/hepdata.1.v1/t1\n#: name: Figure 1\n#: keyword cmenergies: 13000.0\n"
    header = f"$m$ [GeV],$m$ [GeV] LOW,$m$ [GeV] HIGH,{name},stat +,stat -\n"
    blocks = [
        f"#: Sample,,,{sample}\n{header}" + lines("{c},{a},{b}," + cell + ",1,-1\n")
        for sample, cell in (("Observed", "{n:g}"), ("Fit", "{fit}"))
    ]
    return top + "\n".join(blocks)


FILES = {
    "edges": ("low,high,count\n" + lines("{a},{b},{n:g}\n"), {}),
    "centres": ("centre [MeV];entries\n" + lines("{c};{n:g}\n", 1000), {}),
    "named": ("m,N\n" + lines("{c},{n:g}\n"), {"value": "m", "count": "N"}),
    "bare centres": (lines("{c} {n}\n"), {}),
    "bare edges": (lines("{a}\t{b}\t{n:g}\r\n"), {}),
    "yaml": (hepdata_yaml(), {"count": "observed"}),
    "hepdata": (hepdata_csv(), {"count": "Observed"}),
}


@pytest.mark.parametrize("kind", FILES)
def test_each_text_gives_the_same_bins(peak, kind):
    Path("spectrum").write_text(FILES[kind][0])
    np.testing.assert_allclose(ph.read_events("spectrum", peak, columns=FILES[kind][1]), ROWS)


def test_binary_files_and_objects_give_the_same_bins(peak):
    filled = hist.Hist.new.Variable(EDGES).Double().fill((EDGES[:-1] + 1).repeat(COUNTS))
    with uproot.recreate("two.root") as file:
        file["data"], file["other"] = filled, (COUNTS + 1.0, EDGES)
    table = pd.DataFrame(ROWS, columns=["low", "high", "count"])
    table.to_parquet("bins.parquet")
    with uproot.open("two.root") as file:
        for given in (filled, file["data"], table[::-1], table.to_dict("list"), (COUNTS, EDGES), "bins.parquet"):
            np.testing.assert_allclose(ph.read_events(given, peak), ROWS)
    read = ph.read_events("two.root", peak, tree="data")
    for same in (read, pickle.loads(pickle.dumps(read)), copy.deepcopy(read)):
        np.testing.assert_allclose(ph.read_events(same, peak), ROWS)
    table.to_csv("bins.csv")
    np.testing.assert_allclose(ph.read_events(["bins.parquet", "bins.csv"], peak)[:, 2], 2 * COUNTS)
    with pytest.raises(ph.InputError, match=r"data, other.*tree=NAME"):
        ph.read_events("two.root", peak)


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("low,high,count\n100,110,3\n110,120,-2\n", {}, "negative"),
        ("low,high,count\n100,110,3\n110,120,2.5\n", {}, "no whole number"),
        ("low,high,count\n100,111,3\n110,120,2\n", {}, "overlaps"),
        ("low,high,count\n110,100,3\n110,120,2\n", {}, "upper edge"),
        ("low,high,count,sumw2\n100,110,4,8\n110,120,2,4\n", {}, "weighted"),
        ("low,high,density\n100,110,4\n110,120,2\n", {}, "no column of counts"),
        ("low,high,count [1/GeV]\n100,110,4\n110,120,2\n", {}, "density"),
        ("value,count\n101,3\n103,4\n109,2\n", {}, "unevenly"),
        ("value,N\n" + lines("{c},{n:g}\n"), {}, "columns.count=NAME"),
        ("value,weight\n" + lines("{c},{n:g}\n"), {}, "looks like a histogram"),
        ("101 3\n103 4 5\n", {}, "line 2"),
        (hepdata_yaml(), {}, "several columns.*Observed.*Fit"),
        (hepdata_yaml("dN/dm"), {"count": "Observed"}, "density"),
        (hepdata_yaml()[:-30], {"count": "Observed"}, "9 values for 8 bins"),
        (hepdata_csv(), {"count": "Fit"}, "no whole number"),
        (hepdata_csv("Events / GeV"), {"count": "Observed"}, "density"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_is_no_histogram_of_counts_is_refused(peak, content, columns, message):
    Path("spectrum").write_text(content)
    with pytest.raises(ph.InputError, match=message):
        ph.read_events("spectrum", peak, columns=columns)


def test_weighted_and_other_objects_are_refused(peak):
    axis = hist.axis.Regular(9, 100, 145)
    for given, message in (
        (hist.Hist(axis, storage="weight").fill([101, 120], weight=2), "weighted"),
        (hist.Hist(axis).fill([101, 120], weight=2), "weighted"),
        (hist.Hist(axis, hist.axis.Regular(2, 0, 1)), "one numeric axis"),
    ):
        with pytest.raises(ph.InputError, match=message):
            ph.analyse(given, peak)
    with pytest.raises(ph.InputError, match="needs single events"):
        ph.analyse((COUNTS, EDGES), peak, "bump")
    with pytest.raises(ph.InputError, match="other bins"):
        ph.analyse((COUNTS, EDGES), peak, background_events=(COUNTS[1:], EDGES[1:]))
    with pytest.raises(ph.InputError, match="Fewer than two"):
        ph.analyse((COUNTS, 1000 * EDGES), peak)


NINE_BINS = np.column_stack([EDGES[:-1], EDGES[1:], [90, 81, 70, 62, 55, 49, 40, 38, 31]])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *(
            (name, NINE_BINS)
            for name in (
                *("subscript_axis.csv", "bracket_axis.csv", "bracket_axis_no_unit.yaml"),
                *("two_line_description.csv", "overflow_bin.yaml", "filled_once.root"),
            )
        ),
        ("per_5_MeV.yaml", NINE_BINS * [1e-3, 1e-3, 1]),
        ("dash_bin.yaml", np.delete(NINE_BINS, 7, axis=0)),
        ("decimal_commas.txt", [[120.5], [103.2], [133.9], [111.7]]),
        ("second_variable.csv", "no histogram over one variable"),
        ("per_TeV.yaml", "density"),
        ("counts_named_n.csv", "among value, N.*columns.count"),
        ("sorted_by_count.csv", "has the column count"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_shared_files_are_read_or_refused(peak, shared, name, expected):
    path = shared / "faults/histograms" / name
    if isinstance(expected, str):
        with pytest.raises(ph.InputError, match=expected):
            ph.read_events(path, peak)
    else:
        np.testing.assert_allclose(ph.read_events(path, peak), expected)


def test_bins_that_hepdata_omits_are_empty_and_a_dash_is_a_gap(peak, shared):
    folder = shared / "faults/histograms"
    omitted, listed = (ph.read_events(folder / f"empty_bins_{kind}.yaml", peak) for kind in ("omitted", "listed"))
    np.testing.assert_allclose(omitted, listed)
    assert "taken as empty" in omitted.notes[0] and len(ph.read_events(folder / "comment_first.txt", peak)) == 24
    result = ph.analyse(folder / "dash_bin.yaml", peak)
    assert "gaps without data from 135 to 140 GeV" in result.summary() and "is a gap" in result.warnings[0]


def test_hepdata_may_omit_bins_that_it_gives_by_their_centres(peak):
    rows = "".join(f"{(low + high) / 2},{count:g}\n" for low, high, count in ROWS if count)
    Path("table").write_text(f"#: name: a\n#: description: One,\n\n2,3\n#: data_file: a\nm(ee) [GeV/c^2],N\n{rows}")
    np.testing.assert_allclose(ph.read_events("table", peak), ROWS)


def test_a_sum_of_histograms_and_one_with_its_overflow(peak):
    values = np.append((EDGES[:-1] + 1).repeat(COUNTS), [50, 500])
    first, second = (hist.Hist.new.Variable(EDGES).Double().fill(values[start::2]) for start in (0, 1))
    for given in (first + second, (first + second).to_numpy(flow=True)):
        np.testing.assert_allclose(ph.read_events(given, peak), ROWS)
    assert "multiple of 2" in ph.read_events(first + first, peak).notes[0]


def test_a_long_text_is_read_in_pieces_and_a_longer_one_refused(peak, monkeypatch):
    monkeypatch.setattr(text, "_PIECE", 100)
    values = peak.sample(1050)
    Path("long.csv").write_text("name,value [MeV]\n" + "".join(f"a,{1000 * value}\n" for value in values[:, 0]))
    np.testing.assert_allclose(ph.read_events("long.csv", peak, max_events=2000), values)
    with pytest.raises(ph.InputError, match="more than 400"):
        ph.read_events("long.csv", peak, max_events=20)
    Path("long.csv").write_text(Path("long.csv").read_text() + "a,oops\n")
    with pytest.raises(ph.InputError, match=r"row 1051 \(line 1052\)"):
        ph.read_events("long.csv", peak, max_events=2000)


def test_a_list_stays_a_list(peak):
    Path("list.csv").write_text("All events, low and high\nvalue\n120.5\n103.2\n133\n")
    assert ph.read_events("list.csv", peak).tolist() == [[120.5], [103.2], [133]]
    unsorted = ph.read_events({"value": [120.5, 103.2, 133], "count": [1, 2, 3]}, peak)
    assert unsorted.shape == (3, 1)
