"""HepMC, EventCalc and LHE files, made here from true events."""

import bz2
import gzip
import lzma
import zipfile
from pathlib import Path

import numpy as np
import pyhepmc
import pytest

import paramhunt as ph
from paramhunt.physics.alp.columns import to_momenta


@pytest.fixture(scope="module")
def truth(poor):
    return poor.simulator.truth(poor.draw(12, 0, mass=1.0, ctau_over_mass=1.0), 0)


def decays(truth):
    """For each event: the parent's and the photons' (px, py, pz, E), and the vertex in metres."""
    photons = to_momenta(truth)[:, :, [1, 2, 3, 0]]
    return zip(photons.sum(axis=1).tolist(), photons.tolist(), truth[:, 10:].tolist(), strict=True)


def words(values, factor=1):
    return " ".join(repr(factor * value) for value in values)


def listing(version, records):
    start, end = (f"HepMC::{version}-{word}_EVENT_LISTING\n" for word in ("START", "END"))
    return f"HepMC::Version 2\n{start}{''.join(records)}{end}"


def hepmc2(truth, weights=None):
    return listing("IO_GenEvent", [
        f"E {k} -1 -1. -1. -1. 0 -1 1 1 0 2 7 8 1 {1 if weights is None else weights[k]}\nU GEV MM\n"
        f"V -1 0 {words(vertex, 1e3)} 0 1 2 0\nP 1 32 {words(parent)} 1 2 0 0 -1 0\n"
        + "".join(f"P {2 + n} 22 {words(photon)} 0 1 0 0 0 0\n" for n, photon in enumerate(photons))
        for k, (parent, photons, vertex) in enumerate(decays(truth))
    ])  # fmt: skip


def hepmc3_on_the_e_line(truth):
    return listing("Asciiv3", [
        f"E {k} 1 3 @ {words(vertex, 100)} 0\nU MEV CM\nP 1 0 36 {words(parent, 1e3)} 1 2\n"
        + "".join(f"P {2 + n} 1 22 {words(photon, 1e3)} 0 1\n" for n, photon in enumerate(photons))
        for k, (parent, photons, vertex) in enumerate(decays(truth))
    ])  # fmt: skip


def eventcalc(truth):
    rows = [
        f"{words(parent)} 1 9 0.01 {words(vertex)} "
        + " ".join(f"{words(p)} 0 22.0" for p in photons)
        + " 0 0 0 0 0 -999"
        for parent, photons, vertex in decays(truth)
    ]
    return "Sampled 12 events.\n\n#<process=2gamma; sample_points=12>\n\n" + "\n".join(rows) + "\n"


def lhe(truth, with_lifetime=True):
    events = []
    for parent, photons, vertex in decays(truth):
        lifetime = with_lifetime * 1e3 * vertex[2] / parent[2]  # the mass is 1
        lines = ["3 1 1.0 1 0 0", f"36 2 0 0 0 0 {words(parent)} 1 {lifetime} 9"]
        events.append(
            "\n".join(["<event>", *lines, *(f"22 1 1 1 0 0 {words(p)} 0 0 9" for p in photons), "</event>\n"])
        )
    start = '<LesHouchesEvents version="3.0">\n<init>\n2212 2212 400 0 0 0 0 0 3 1\n1 0 1 1\n</init>\n'
    return f"{start}{''.join(events)}</LesHouchesEvents>\n"


def read(content, name="events.txt", **options):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return ph.read_events(name, "poor", **options)


@pytest.mark.parametrize("layout", [hepmc2, hepmc3_on_the_e_line, eventcalc, lhe])
@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_a_format_is_known_by_its_content(truth, layout, pack):
    found = read(pack(layout(truth).encode()))
    np.testing.assert_allclose(found, truth[:, :10], atol=1e-8)
    assert found.level == "truth" and not found.notes


@pytest.mark.parametrize("ending", ["csv", "npy", "npz", "parquet", "root", "hepmc"])
def test_a_compressed_file_with_a_misleading_ending(poor, ending):
    events = poor.sample(5)
    ph.write_events(f"events.{ending}", events)
    content = Path(f"events.{ending}").read_bytes()
    for packed in (content, gzip.compress(content)):
        np.testing.assert_allclose(read(packed, "wrong.root"), events)
    if ending != "npy":
        with zipfile.ZipFile("one.zip", "w") as archive:
            archive.write(f"events.{ending}")
        np.testing.assert_allclose(ph.read_events("one.zip"), events)
    with pytest.raises(ph.InputError, match=r"cut\.gz"):
        read(gzip.compress(content)[:-20], "cut.gz")


@pytest.mark.parametrize("version", ["hepmc2", "hepmc3"])
def test_the_two_photons_that_share_a_mother_are_taken(truth, version):
    with pyhepmc.open("events.hepmc", "w", format=version, precision=17) as file:
        for parent, photons, vertex in decays(truth):
            record, alp = pyhepmc.GenEvent(), pyhepmc.GenParticle(parent, 36, 2)
            target, decay = pyhepmc.GenVertex(), pyhepmc.GenVertex((*np.multiply(vertex, 1e3), 0))
            target.add_particle_in(pyhepmc.GenParticle((0, 0, 400, 400), 2212, 4))
            for particle in (alp, *(pyhepmc.GenParticle((0.01, 0, e, e), 22, 1) for e in (3, 5))):
                target.add_particle_out(particle)
            decay.add_particle_in(alp)
            for photon in photons:
                decay.add_particle_out(pyhepmc.GenParticle(photon, 22, 1))
            record.add_vertex(target)
            record.add_vertex(decay)
            file.write(record)
    np.testing.assert_allclose(ph.read_events("events.hepmc"), truth[:, :10], atol=1e-8)


def moved(truth, by):
    return truth + by * (np.arange(13) == 12)


def test_decays_outside_the_volume(truth):
    with pytest.raises(ph.InputError, match=r"outside the decay volume.*z_offset=32"):
        read(hepmc2(moved(truth, -32)))
    np.testing.assert_allclose(read(hepmc2(moved(truth, -32)), z_offset=32), truth[:, :10], atol=1e-8)
    with pytest.raises(ph.InputError, match="behind the calorimeter"):
        read(hepmc2(moved(truth, 70)))
    some = read(hepmc2(np.vstack([moved(truth[:2], 70), truth[2:]])))
    assert some.ids == [str(k) for k in range(2, 12)] and "2 of 12 decays" in some.notes[0]


@pytest.mark.parametrize("smear", [False, True])
def test_true_events_pass_the_selection_first(truth, smear):
    spoilt = truth.copy()
    spoilt[0, 6], spoilt[1, 0] = 0.6, 0.5
    found = read(hepmc2(spoilt), smear=smear)
    assert len(found) == 10 and "dropped 2 of 12" in found.notes[0] and "misses the calorimeter" in found.notes[0]


def test_a_table_that_is_smeared_passes_the_selection_first(truth):
    spoilt = truth[:, :10].copy()
    spoilt[0, 2], spoilt[1, 3] = 2.3, 40
    np.save("true.npy", spoilt)
    found = ph.read_events("true.npy", "poor", smear=True)
    assert found.ids[0] == "row 3" and "dropped 2 of 12" in found.notes[0]


def test_odd_records(truth):
    lines = hepmc2(truth).splitlines(keepends=True)
    particle_first = read("".join([*lines[:4], lines[5], lines[4], *lines[6:]]))
    np.testing.assert_allclose(particle_first, truth[:, :10], atol=1e-8)
    undecayed = read("".join([*lines[:6], *lines[8:]]))
    assert len(undecayed) == 11 and "first event 0" in undecayed.notes[0]
    other_channel = read(eventcalc(truth).replace(" 22.0", " 11.0", 1))
    assert len(other_channel) == 11 and "no two photons" in other_channel.notes[0]
    with pytest.raises(ph.InputError, match="VTIMUP"):
        read(lhe(truth, with_lifetime=False))


@pytest.mark.parametrize("layout", [hepmc2, hepmc3_on_the_e_line, eventcalc, lhe])
def test_a_damaged_file_is_read_or_refused_but_never_crashes(truth, layout):
    rng, refused = np.random.default_rng(0), 0
    tokens = [
        "",
        "0",
        "-1",
        "1",
        "2",
        "3",
        "-2",
        "nan",
        "1e308",
        "-1e308",
        "9" * 30,
        "@",
        "[]",
        "[1,",
        "E",
        "P",
        "V",
        "U",
        "\0",
        "é",
    ]
    for _ in range(500):
        lines = [line.split(" ") for line in layout(truth[:3]).splitlines()]
        for _ in range(rng.integers(1, 4)):
            row, kind = rng.integers(len(lines)), rng.integers(5)
            if kind == 0:
                lines.insert(rng.integers(len(lines)), lines.pop(row))
            elif kind == 1:
                lines[row] = lines[row][: rng.integers(len(lines[row]))] or [""]
            else:
                lines[row][rng.integers(len(lines[row]))] = rng.choice(tokens)
        try:
            assert np.isfinite(read("\n".join(map(" ".join, lines)))).all()
        except ph.InputError:
            refused += 1
    assert 100 < refused < 480


def test_weights(truth):
    assert "weights of events.txt differ" in read(hepmc2(truth, np.arange(1, 13))).notes[0]
    for bad in (0, -1):
        with pytest.raises(ph.InputError, match=f"event 1 has the weight {bad}"):
            read(hepmc2(truth, [1, bad] * 6))
    many, weights = np.tile(truth[:3], (400, 1)), [4, 1, 0] * 400
    first, again, other = (read(hepmc2(many, weights), unweight=True, seed=seed) for seed in (0, 0, 1))
    assert first.ids == again.ids != other.ids and first.weights is None
    assert np.bincount(np.array(first.ids, int) % 3, minlength=3) == pytest.approx([400, 100, 0], abs=25)


def test_an_error_suggests_no_option_that_the_format_ignores(poor):
    events = poor.sample(3) * ([1000] * 2 + [1] * 8)
    ph.write_events("mev.hepmc", events)
    with pytest.raises(ph.InputError, match="looks like MeV: if so, convert it to GeV"):
        ph.read_events("mev.hepmc")
    with pytest.raises(ph.InputError, match=r"looks like MeV: if so, say units\.energy=MeV"):
        ph.analyse(events)
    Path("other.csv").write_text("a,b\n1,2\n")
    with pytest.raises(ph.InputError, match="Add such a header"):
        ph.analyse(poor.sample(3), background_table="other.csv")
    with pytest.raises(ph.InputError, match="Add such a header"):
        ph.load_simulator("poor", ["production.mesons=other.csv"]).sample(1)
    with pytest.raises(ph.InputError, match=r"with \+detector.columns.E1=NAME"):
        ph.load_simulator("table", ["file=other.csv"])


VECTORS = {f"{ours}{k + 1}": f"Photon_{ours}[{k}]" for ours in ("E", "x", "y", "theta", "phi") for k in (0, 1)}


@pytest.mark.parametrize(
    ("name", "options", "rows"),
    [
        *((name, {}, 4) for name in ("event_position_cm.hepmc", "particle_before_vertex.hepmc", "extra_photon.hepmc")),
        *((name, {}, 4) for name in ("events.hepmc.gz", "eventcalc.dat", "null_id.parquet")),
        ("z_from_volume_front.hepmc", {"z_offset": 32}, 4),
        ("vector_branches.root", {"columns": VECTORS}, 4),
        ("vertex_without_daughters.hepmc", {}, 3),
    ],
)
def test_the_shared_files_give_their_four_events(shared, poor, name, options, rows):
    found, expected = (
        ph.read_events(shared / "faults" / name, **options),
        ph.read_events(shared / "faults/expected.csv"),
    )
    np.testing.assert_allclose(poor.canonical(found), poor.canonical(expected[-rows:]), atol=1e-7)


def test_the_other_shared_files(shared):
    folder = shared / "faults"
    for name, message in {
        "z_from_volume_front": "outside the decay volume",
        "behind_calorimeter": "behind",
        "weighted": "weight",
    }.items():
        with pytest.raises(ph.InputError, match=message):
            ph.read_events(folder / f"{name}.hepmc")
    assert "selection dropped" in ph.read_events(folder / "misses_calorimeter.hepmc", "poor", smear=True).notes[0]
    assert ph.read_events(folder / "null_id.parquet").ids == ["9007199254740993", "9007199254740995", "", "5"]
    assert ph.read_events(folder / "total_row.csv").ids == ["A1", "A2", "A3"]
