import gzip
from pathlib import Path

import awkward
import numpy as np
import pyarrow
import pyarrow.parquet
import pyhepmc
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st

import paramhunt as ph
from paramhunt.io.atomic import atomic
from paramhunt.physics.alp.columns import COLUMNS, to_momenta

ENDINGS = ("csv", "tsv", "npy", "npz", "parquet", "root", "hepmc3")


@pytest.fixture(scope="module")
def events(poor):
    return poor.sample(4, seed=1)


def text(events, headers=COLUMNS, separator=",", ids=None):
    rows = [list(headers), *([repr(value) for value in row] for row in events.tolist())]
    rows = [[name, *row] for name, row in zip(["id", *ids], rows, strict=True)] if ids else rows
    return "".join(separator.join(row) + "\n" for row in rows)


def read(content, name="events.csv", **options):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return ph.read_events(name, **options)


MESSY = {
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16": lambda t: t.encode("utf-16"),
    "UTF-16 BE without a mark": lambda t: t.encode("utf-16-be"),
    "UTF-32": lambda t: t.encode("utf-32"),
    "Windows-1252": lambda t: f"Données de l’expérience\n{t}".encode("cp1252"),
    "Shift JIS": lambda t: f"実験データ、第一\n{t}".encode("shift_jis"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda t: "\n".join(
        '"' + '","'.join(line.split(",")).replace(".", ",") + '"' for line in t.split()
    ),
    "tabs and decimal commas": lambda t: t.replace(",", "\t").replace(".", ","),
    "spaces": lambda t: "  " + t.replace(",", "   ").replace("\n", " \n  "),
    "padding": lambda t: t.replace(",", " ,\xa0"),
    "title": lambda t: f'Run 7, "2026"\n\n# E1 and E2 in GeV\n{t}',
    "Excel's hint": lambda t: "sep=;\n" + t.replace(",", ";"),
    "commented header": lambda t: f"# {t}",
    "blank rows": lambda t: "\n" + t.replace("\n", "\n\n,,,,,,,,,\n"),
    "CRLF": lambda t: t.replace("\n", "\r\n"),
    "CR": lambda t: t.replace("\n", "\r"),
    "no last line end": lambda t: t.strip(),
    "trailing separators": lambda t: t.replace("\n", ",\n"),
    "upper case": lambda t: t.upper(),
    "Greek": lambda t: t.replace("theta", "θ_").replace("phi", "φ "),
    "reversed columns": lambda t: "\n".join(",".join(line.split(",")[::-1]) for line in t.split()),
    "extra columns": lambda t: "\n".join(f'{line},"a, ""b""",x1 (true)' for line in t.split()),
    "line break in a cell": lambda t: t.replace("\n", ',"two\nlines"\n').replace('"two\nlines"', "note", 1),
    "minus sign": lambda t: t.replace(",-", ",−"),
    "row of units": lambda t: t.replace("\n", "\nGeV,GeV,m,m,m,m,rad,rad,rad,rad\n", 1),
    "joined files": lambda t: t.replace(t.split()[3], f"{t.split()[0]}\n{t.split()[3]}"),
}


@pytest.mark.parametrize("form", MESSY)
def test_a_messy_file_gives_the_clean_files_events(events, form):
    np.testing.assert_array_equal(read(MESSY[form](text(events))), events)


def test_compressed_text(events):
    np.testing.assert_array_equal(read(gzip.compress(text(events).encode()), "events.csv.gz"), events)


@pytest.mark.parametrize("ending", ENDINGS)
def test_every_format_gives_the_same_result(cli, poor, ending):
    events, path = poor.sample(6, mass=1.0, seed=2), f"events.{ending}"
    cli("simulate", "n_events=6", "mass=1.0", "seed=2", f"out={path}")
    found = ph.read_events(path)
    np.testing.assert_allclose(found, events, rtol=1e-12)
    ours, expected = (ph.analyse(e, toys=2000, blocks=2) for e in (found, events))
    assert (ours.p_value, ours.selected, found.level) == (expected.p_value, expected.selected, "measured")
    assert ours.mass["median"] == pytest.approx(expected.mass["median"], rel=1e-6)
    with pytest.raises(ph.InputError, match="more than 5 events"):
        ph.read_events(path, max_events=5)
    if ending not in ("csv", "tsv"):
        with pytest.raises(ph.InputError, match=f"cut.{ending}"):
            read(Path(path).read_bytes()[: Path(path).stat().st_size // 20], f"cut.{ending}")
    ph.write_events(path, events[:0])
    assert ph.read_events(path).shape == (0, 10)


def test_files_that_other_programs_wrote(events):
    named = {name.upper(): column for name, column in zip(COLUMNS, events.T.copy(), strict=True)} | {
        "Event": np.arange(4) + 2**60
    }
    np.save("plain.npy", events)
    np.savez("columns.npz", **named, note="text")
    np.savez_compressed("plain.npz", events)
    pyarrow.parquet.write_table(pyarrow.table(named | {"hits": [[1], [], [2, 3], []]}), "table.parquet")
    with uproot.recreate("trees.root") as file:
        file["reco"], file["other"] = named, {"x": np.arange(2)}
    for name in ("plain.npy", "columns.npz", "plain.npz", "table.parquet", "trees.root"):
        found = ph.read_events(name, tree="reco")
        np.testing.assert_array_equal(found, events)
        assert found.ids == (None if "plain" in name else [str(2**60 + k) for k in range(4)])
    with pytest.raises(ph.InputError, match=r"reco, other.*tree=NAME"):
        ph.read_events("trees.root")
    np.save("pickled.npy", np.array([{}], dtype=object))
    with pytest.raises(ph.InputError, match="cannot be read as npy"):
        ph.read_events("pickled.npy")


def test_units_and_column_maps(events):
    scaled = events * [1e3, 1e3, 100, 100, 1e3, 1e3, 1e3, 1e3, 180 / np.pi, 180 / np.pi]
    headers = [
        "E1 [MeV]",
        "E2_mev",
        "x1 (cm)",
        "y1/cm",
        "x2 [mm]",
        "y2 [mm]",
        "theta1 [mrad]",
        "theta2 [mrad]",
        "phi1 [°]",
        "phi2 [degrees]",
    ]
    np.testing.assert_allclose(read(text(scaled, headers)), events)
    np.testing.assert_allclose(read(text(scaled, [h.replace(" (", "(") for h in headers], " ")), events)
    units = {"energy": "MeV", "length": "cm", "x2": "mm", "y2": "mm", "angle": "mrad", "phi1": "deg", "phi2": "deg"}
    np.testing.assert_allclose(read(text(scaled, ["lead", *COLUMNS[1:]]), columns={"E1": "Lead"}, units=units), events)
    with pytest.raises(ph.InputError, match="the config says GeV"):
        read(text(scaled, headers), units={"energy": "GeV"})


@given(st.lists(st.booleans(), min_size=4, max_size=4))
def test_photon_order_and_phi_range_do_not_matter(events, poor, swaps):
    changed = np.where(np.array(swaps)[:, None], events[:, [1, 0, 4, 5, 2, 3, 7, 6, 9, 8]], events)
    np.testing.assert_array_equal(poor.smear(changed, 0), poor.smear(events, 0))
    changed[:, 8:] %= 2 * np.pi
    np.testing.assert_allclose(poor.canonical(changed), events, atol=1e-12)


def cell(content, row, column, value):
    rows = [line.split(",") for line in content.split()]
    rows[row][column] = value
    return "\n".join(map(",".join, rows))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: cell(t, 2, 3, ""), r"row 2 \(line 3\), column y1: the value is missing"),
        (lambda t: cell(t, 3, 0, "NaN"), "row 3.*column E1: 'NaN' is not a finite"),
        (lambda t: cell(t, 2, 0, "#DIV/0!"), "row 2.*column E1: '#DIV/0!' is not a finite"),
        (lambda t: cell(t, 1, 1, "1e999"), "row 1.*column E2: the value is missing or not finite"),
        (lambda t: cell(t, 1, 1, "-3"), "row 1.*column E2: -3 GeV is outside"),
        (lambda t: cell(t, 4, 6, "2.5"), "row 4.*column theta1.*looks like deg"),
        (lambda t: cell(t, 1, 2, "120"), "row 1.*column x1.*units.length=cm"),
        (lambda t: cell(t, 1, 0, '"1,234"'), "row 1.*'1,234' is ambiguous"),
        (lambda t: cell(t, 2, 9, '"0.5'), "line 3: a quotation mark"),
        (lambda t: cell(t, 0, 0, "E1 [cm]"), "'cm' is no unit for it"),
        (lambda t: cell(t, 0, 1, "e1"), "'E1' and 'e1' could each be E1"),
        (lambda t: cell(t, 0, 9, "azimuth"), "no column phi2.*columns.phi2=NAME"),
        (lambda t: t.replace(".", ","), "20 values under 10 columns.*semicolons"),
        (lambda t: t + "1,2,3\n", "row 5.*3 values under 10"),
        (lambda t: t.split("\n", 1)[1], "no header"),
        (lambda t: t.split()[1] + "\n" + t, "line 1: there are data above the header"),
        (lambda t: "", "It is empty"),
        (lambda t: bytes(range(256)), "not a text file"),
    ],
)
def test_a_bad_file_is_refused_with_its_place_and_cause(events, spoil, message):
    with pytest.raises(ph.InputError, match=message):
        read(spoil(text(events)))


def test_a_long_file_is_refused_before_its_end_is_read(events):
    with pytest.raises(ph.InputError, match="more than 300 events"):
        read(text(np.tile(events, (500, 1))).encode() + b"broken,row\n", max_events=300)


def test_nothing_is_skipped_or_guessed_silently(events):
    lines = text(events).split()
    commented = read("\n".join([*lines[:2], f"#{lines[2]}", *lines[3:]]))
    assert len(commented) == 3 and "Line 3" in commented.notes[0]
    with pytest.raises(ph.InputError, match="a comment, or an id"):
        read(text(events, ids=["#1", "b", "c", "d"]))
    content = text(events, ids=["Łódź", "007", "c", "d"]).encode("cp1250")
    assert "encoding=NAME" in read(content).notes[0]
    assert read(content, encoding="cp1250").ids == ["Łódź", "007", "c", "d"]


@pytest.fixture(scope="module")
def true_events(poor):
    return poor.simulator.truth(poor.draw(4, 0, mass=1.0), 0)


@pytest.mark.parametrize("parameters", [["m_alp", "ctau_alp"], ["m_alp_0", "ctau_alp_0", "m_alp_1", "ctau_alp_1"]])
def test_the_wide_layout_is_smeared_only_on_request(true_events, parameters):
    headers = [
        f"{name}{photon}_{k}" for k in (0, 1) for photon in (1, 2) for name in ("E", "px", "py", "pz", "chx", "chy")
    ]
    table = np.hstack([np.ones((2, len(parameters))), to_momenta(true_events).reshape(2, -1)])
    plain = read(text(table, parameters + headers))
    np.testing.assert_allclose(plain, true_events[:, :10])
    smeared = ph.read_events("events.csv", "poor", smear=True)
    assert 0.01 < np.std(smeared[:, :2].sum(axis=1) / plain[:, :2].sum(axis=1)) < 0.3
    truth, measured = (ph.analyse(events, toys=2000, blocks=2) for events in (plain, smeared))
    assert (truth.input_level, measured.input_level) == ("truth", "smeared")
    assert "without smearing" in truth.warnings[0] and not measured.warnings


def test_a_generators_hepmc_record_is_propagated_to_the_calorimeter(true_events):
    with pyhepmc.open("truth.hepmc", "w") as file:
        for photons, vertex in zip(to_momenta(true_events) * 1e3, true_events[:, 10:] * 100, strict=True):
            record, decay = pyhepmc.GenEvent(pyhepmc.Units.MEV, pyhepmc.Units.CM), pyhepmc.GenVertex((*vertex, 0))
            decay.add_particle_in(pyhepmc.GenParticle(photons.sum(axis=0)[[1, 2, 3, 0]], 36, 2))
            for photon in photons:
                decay.add_particle_out(pyhepmc.GenParticle(photon[[1, 2, 3, 0]], 22, 1))
            record.add_vertex(decay)
            file.write(record)
    found = ph.read_events("truth.hepmc")
    np.testing.assert_allclose(found, true_events[:, :10], atol=1e-9)
    assert found.level == "truth"


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (path := tmp_path / "out" / "result.json").parent.mkdir()
    path.write_text("old")
    with pytest.raises(ph.InputError, match="No space left"), atomic(path) as partial:
        partial.write_text("ne")
        raise OSError(28, "No space left on device")
    assert [(p.name, p.read_text()) for p in path.parent.iterdir()] == [("result.json", "old")]


def test_vector_columns_and_awkward_ids(events):
    vectors = {f"g_{name}": events[:, columns].tolist() for name, columns in {"E": [0, 1], "phi": [8, 9]}.items()}
    vectors["g_E"][0].append(7.0)
    table = dict(zip(COLUMNS[2:8], events.T[2:8].tolist(), strict=True)) | vectors | {"id": [[1], [], [2, 3], [4]]}
    pyarrow.parquet.write_table(pyarrow.table(table | {"event": [2**53 + 1, None, 3, 4]}), "vectors.parquet")
    with uproot.recreate("vectors.root") as file:
        branches = {name: awkward.Array(column) for name, column in table.items()}
        file.mktree("t", {name: branch.type.content for name, branch in branches.items()}).extend(branches)
    columns = {f"{name}{k + 1}": f"g_{name}[{k}]" for name in ("E", "phi") for k in (0, 1)}
    for name, ids in {"vectors.parquet": [str(2**53 + 1), "", "3", "4"], "vectors.root": None}.items():
        found = ph.read_events(name, columns=columns)
        assert found.ids == ids and (found == events).all()
        with pytest.raises(ph.InputError, match=r"row 2, column g_E\[2\]: the value is missing"):
            ph.read_events(name, columns=columns | {"E2": "g_E[2]"})
        with pytest.raises(ph.InputError, match=r"g_E\[0\]"):
            ph.read_events(name, columns=columns | {"E1": "g_E"})


@pytest.mark.slow
def test_several_files_by_a_list_or_a_glob(cli, events):
    ph.write_events("run 1.csv", events[:1])
    ph.write_events("run 2.parquet", events[1:])
    for files in (["run 1.csv", Path("run 2.parquet"), "./run 1.csv"], "run *"):
        found = ph.read_events(files)
        assert (found == events).all() and found.ids[:2] == ["run 1.csv:1", "run 2.parquet:1"]
    for files in ("[run 1.csv,run 2.parquet]", "run*"):
        out = cli(
            "hunt", f"events={files}", "method=bump", "posterior=sharp", "toys.count=100", "background.tilts=[]"
        ).out
        assert "in 4 events, by the bump hunt" in out
    with pytest.raises(ph.InputError, match="No file matches"):
        ph.read_events("none*.csv")
    with pytest.raises(ph.InputError, match="more than 3 events"):
        ph.read_events("run*", max_events=3)


@pytest.mark.parametrize("summary", [np.sum, np.mean])
@pytest.mark.parametrize("label", [None, "", "Total:", "all"])
def test_a_row_of_totals_is_no_event(events, summary, label):
    rows = np.vstack([events, summary(events, axis=0).round(5)])
    found = read(text(rows, ids=None if label is None else ["a", "b", "c", "d", label]))
    assert (found == events).all() and "Line 6 of events.csv holds totals" in found.notes[0]


def test_weights_in_a_table(events):
    def weighted(weights, header="weight", **options):
        return read(text(np.column_stack([events, weights]), [*COLUMNS, header]), **options)

    assert not weighted([2, 2, 2, 2]).notes and "differ" in weighted([1, 2, 2, 2]).notes[0]
    with pytest.raises(ph.InputError, match="event 3 has the weight 0"):
        weighted([1, 1, 0, 1], "w", columns={"weight": "w"})
    assert (weighted([1, 1, 0, 1], unweight=True) == events[[0, 1, 3]]).all()
