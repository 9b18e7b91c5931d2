"""Generators' files that are joined, cut or odd. No event is lost without a word."""

import re
from pathlib import Path

import numpy as np
import pytest

import paramhunt as ph
from paramhunt.physics.alp import event_files

# As in a user's program: a library's warning must not be what refuses a file.
pytestmark = pytest.mark.filterwarnings("ignore")

START = '<LesHouchesEvents version="3.0">\n<init>\n2212 2212 400 0 0 0 0 0 3 1\n1 0 1 1\n</init>\n'
END = "</LesHouchesEvents>\n"
ALP, PHOTONS = "0 0 50 50.01 1", ("0.5 0 25 25.005 0", "-0.5 0 25 25.005 0")


def read(content, **options):
    Path("events.txt").write_bytes(content.encode("latin-1"))
    return ph.read_events("events.txt", "poor", **options)


def depths(events):
    """Of the decays, from the angle and the hit of the first photon."""
    values, calorimeter_z = np.asarray(events), ph.load_simulator("poor").simulator.calorimeter_z
    return (calorimeter_z - values[:, 2] / np.tan(values[:, 6])).round(2).tolist()


def lhe_event(z, parent=ALP):
    rows = ["3 1 1.0 1 0 0", f"36 2 0 0 0 0 {parent} {20.0 * z} 9", *(f"22 1 1 1 0 0 {p} 0 9" for p in PHOTONS)]
    return "\n".join(["<event>", *rows, "</event>\n"])


def lhe(*events):
    return START + "".join(events) + END


THREE = lhe(*map(lhe_event, (40, 50, 60)))


def with_header(text):
    return THREE.replace("<init>", f"<header>\n{text}\n</header>\n<init>")


COMMENTED = with_header("<!-- run 7 of the scan -->")
HARMLESS = {
    "ampersand and less than": with_header("cuts: pt < 5 && eta <2"),
    "colour codes": with_header("<!--\n\x1b[1;31m# test build \x1b[0m\n-->"),
    "Latin-1": with_header("Universität Zürich, 5 µm"),
    "tags in the header": with_header("Each <event> ends in </event>, and the file in </LesHouchesEvents>."),
    "an empty header": THREE.replace("<init>", "<header />\n<init>"),
    "a long banner": f"<?xml version='1.0'?>\n<!-- {'a -> b ' * 500} -->\n{THREE}",
    "a comment in init": THREE.replace("</init>", "# by hand\n</init>"),
    "unused weights": THREE.replace("</event>", f"<weights>\n{'1 ' * 13}\n</weights>\n</event>"),
    "unknown weights": THREE.replace("</event>", "<rwgt><wgt id='a'> 2 </wgt></rwgt></event>"),
    "comments in events": THREE.replace("<event>\n", "<event>\n# an <event> & more\n<!-- 1 2 3 -->\n"),
    "attributes": THREE.replace("<event>", '<event npLO=" -1 " from="a/b">'),
    "groups": THREE.replace("<event>", "<eventgroup><event>").replace("</event>", "</event></eventgroup>"),
    "tags on the rows": THREE.replace(">\n", ">").replace("\n<", "<"),
    "Fortran's exponents": THREE.replace("25.005", "0.25005D+02"),
    "text after the end": f"{THREE}job 7 <done>\n",
}


@pytest.mark.parametrize("form", HARMLESS)
def test_harmless_text_in_lhe_changes_nothing(form):
    found = read(HARMLESS[form])
    assert depths(found) == [40, 50, 60] and not found.notes


@pytest.mark.parametrize("first", [THREE, THREE.strip()], ids=["line end", "no line end"])
def test_joined_lhe_files_give_all_their_events(first):
    assert depths(read(first + HARMLESS["colour codes"])) == [40, 50, 60] * 2


@pytest.mark.parametrize("after", ["", COMMENTED], ids=["alone", "joined to a whole one"])
def test_an_lhe_file_that_is_cut_anywhere_is_refused(after):
    for length in range(COMMENTED.index(">") + 1, len(COMMENTED) - 2, 7):
        with pytest.raises(ph.InputError, match="cut short"):
            read(COMMENTED[:length] + after)


def test_an_lhe_file_that_lost_a_line_is_read_whole_or_refused():
    lines, whole = THREE.splitlines(keepends=True), []
    for k, line in enumerate(lines):
        try:
            assert depths(read("".join(lines[:k] + lines[k + 1 :]))) == [40, 50, 60]
            whole.append(line)
        except ph.InputError:
            continue
    assert whole == lines[1:4]  # of <init>, which is not needed


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (THREE.replace("</event>\n<event>\n", "", 1), "line 15.*6 whole rows"),
        (lhe(lhe_event(40), re.sub("</?event>", "", lhe_event(50))), "line 14: a particle stands outside"),
        (THREE.replace("25.005", "******", 1), "line 11.*2 whole rows"),
        (THREE + lhe_event(50), "line 25: <event> is out of place"),
        (THREE.replace("<init>", "<!-- <init>"), "lacks a closing -->"),
    ],
    ids=["merged", "no tags", "no number", "after the end", "open comment"],
)
def test_a_damaged_lhe_file_is_refused_with_the_place(content, message):
    with pytest.raises(ph.InputError, match=message):
        read(content)


def test_an_lhe_event_in_a_comment_is_counted():
    found = read(lhe(lhe_event(40), f"<!--\n{lhe_event(50)}-->\n"))
    assert depths(found) == [40] and "1 events of events.txt stand in a comment" in found.notes[0]


@pytest.mark.parametrize(
    ("odd", "reason"),
    [
        (lhe_event(0), "no decay length"),
        (lhe_event(50, parent="0 0 50 50 0"), "no decay length"),
        (lhe_event(50).replace("22 1 1 1", "22 1 9 9"), "no decay length"),
        (lhe_event(50).replace("22 1", "11 1"), "no two photons"),
        (lhe_event(50).replace("25.005", "nan"), "a number that is not finite"),
        (lhe_event(50).replace("25.005", "1e9"), "an impossible value"),
    ],
    ids=["no lifetime", "no mass", "no mother", "electrons", "nan", "too hard"],
)
def test_one_odd_lhe_event_is_dropped_and_counted(odd, reason):
    found = read(lhe(lhe_event(40), odd, lhe_event(60)))
    assert depths(found) == [40, 60] and found.ids == ["1", "3"]
    assert re.fullmatch(f"1 events of events.txt have {reason}.*first event 2.", found.notes[0])


def decay(z, pdg=36, daughters=(22, 22), copies=0):
    """A particle as (pdg, momentum, z of its end, daughters)."""
    particles = [(daughter, momentum, None, []) for daughter, momentum in zip(daughters, PHOTONS, strict=True)]
    for _ in range(copies):
        particles = [(particle[0], particle[1], z, [particle]) for particle in particles]
    return pdg, ALP, z, particles


def collision(*particles):
    return 2212, "0 0 400 400 1", 0, [*particles, (211, ALP, None, [])]


def hepmc3_event(number, *roots):
    lines, queue = [], [(root, 0) for root in roots]
    for k, ((pdg, momentum, z, daughters), origin) in enumerate(queue, 1):
        lines.append(f"P {k} {origin} {pdg} {momentum} {2 if daughters else 1}\n")
        has_vertex = len(daughters) > 1 or not origin  # a copy names its mother instead
        lines += [f"V -{k} 0 [{k}] @ 0 0 {1000 * z} 0\n"] if has_vertex else []
        queue += [(daughter, -k if has_vertex else k) for daughter in daughters]
    return f"E {number} 0 {len(queue)}\nU GEV MM\nW 2\n{''.join(lines)}"


def hepmc2_event(number, *roots):
    lines, queue = [], list(roots)
    for k, (pdg, momentum, z, daughters) in enumerate(queue, 1):
        lines.append(f"V -{k} 0 0 0 {1000 * z} 0 0 0 0\n")
        lines += [f"P 0 {pdg} {momentum} 4 0 0 -{k} 0\n"] if k <= len(roots) else []
        for daughter in daughters:
            queue += [daughter] if daughter[3] else []
            status, end = (2, -len(queue)) if daughter[3] else (1, 0)
            lines.append(f"P 0 {daughter[0]} {daughter[1]} {status} 0 0 {end} 0\n")
    return f"E {number} -1 -1 -1 -1 0 -1 {len(queue)} 0 0 0 0\nU GEV MM\n{''.join(lines)}"


def hepmc(*records, write=hepmc3_event):
    """Each record is a list of the particles that have no mother."""
    version = "Asciiv3" if write is hepmc3_event else "IO_GenEvent"
    events = "".join(write(number, *roots) for number, roots in enumerate(records, 1))
    return f"HepMC::Version 3\nHepMC::{version}-START_EVENT_LISTING\n{events}HepMC::{version}-END_EVENT_LISTING\n"


both_versions = pytest.mark.parametrize("write", [hepmc2_event, hepmc3_event])
PI0 = decay(0, pdg=111)


@both_versions
def test_every_decay_in_the_volume_is_taken(write):
    content = hepmc([collision(decay(50), decay(400))], [collision(decay(40), PI0, decay(70))], write=write)
    found = read(content)
    assert depths(found) == [50, 40, 70] and found.ids == ["1", "2_0", "2_1"]
    assert read(content, z_offset=-350).ids == ["1"]


@both_versions
@pytest.mark.parametrize("copies", [1, 3])
def test_copies_of_a_photon_are_followed_to_their_mother(write, copies):
    assert depths(read(hepmc([collision(decay(50, copies=copies), PI0)], [decay(50)], write=write))) == [50, 50]


@both_versions
def test_an_event_of_prompt_decays_is_dropped_and_counted(write):
    found = read(hepmc([decay(50)], [collision(PI0, PI0)], write=write))
    assert depths(found) == [50] and "1 of 2 decays" in found.notes[0]


@both_versions
@pytest.mark.parametrize(
    ("unrelated", "reason"),
    [
        ([collision(decay(40, daughters=(22, 12)), decay(70, daughters=(12, 22)))], "no two photons from one decay"),
        ([collision(decay(50, daughters=(22, 12)), decay(50, daughters=(12, 22)))], "no two photons from one decay"),
        ([(22, p, z, [(22, p, None, [])]) for p, z in zip(PHOTONS, (40, 70), strict=True)], "neither at one place"),
    ],
    ids=["apart", "at one place", "no mothers"],
)
def test_unrelated_photons_are_never_paired(write, unrelated, reason):
    with pytest.raises(ph.InputError, match=f"no event can be used.*{reason}"):
        read(hepmc(unrelated, write=write))
    found = read(hepmc(unrelated, [decay(50)], write=write))
    assert found.ids == ["2"] and reason in found.notes[0]


def test_a_hepmc_event_without_its_vertex_is_dropped_and_counted():
    found = read(hepmc([decay(40)], [decay(50)]).replace("V -1 0 [1] @ 0 0 40000 0\n", ""))
    assert found.ids == ["2"] and "ancestors are missing" in found.notes[0]


@pytest.mark.parametrize("names", ["Default", "0 1"])
def test_the_names_of_a_second_runs_weights_are_no_weights(names):
    found = read(hepmc([decay(40)], [decay(50)]).replace("E 2", f"W {names}\nT Pythia\\|8\\|\nE 2"))
    assert found.weights.tolist() == [2, 2]


def test_joined_hepmc_files_are_read_unless_the_first_is_cut():
    whole = hepmc([decay(40)], [decay(50)])
    assert depths(read(whole + whole)) == depths(read(whole.strip() + whole)) == [40, 50] * 2
    with pytest.raises(ph.InputError, match="cut short"):
        read(whole[: whole.index("E 2")] + whole)


def eventcalc(rows, sampled="3.000000e+00", points=3):
    row = f"{ALP} 9 0.01 0 0 50 {PHOTONS[0]} 22 {PHOTONS[1]} 22\n"
    return f"Sampled {sampled} events inside SHiP volume.\n\n#<process=2gamma; sample_points={points}>\n\n{row * rows}"


def test_an_eventcalc_file_with_fewer_rows_than_it_states_gets_a_warning():
    assert not read(eventcalc(3)).notes and not read(eventcalc(3) * 2).notes
    assert "states 3 events but holds 2" in read(eventcalc(2)).notes[0]
    assert "states 6 events but holds 5" in read(eventcalc(2) + eventcalc(3)).notes[0]
    assert "states 10 events but holds 3" in read(eventcalc(3, sampled="1.000000e+01")).notes[0]


def test_a_line_without_end_is_refused():
    with pytest.raises(ph.InputError, match=r"events\.txt, line 3: it is longer than 1000000 bytes"):
        read(with_header("x" * 1_000_001))


@pytest.mark.parametrize(
    "content",
    [lhe(*[lhe_event(50)] * 300), hepmc(*[[decay(50)]] * 300), eventcalc(300)],
    ids=["lhe", "hepmc", "eventcalc"],
)
def test_too_many_records_are_refused_before_any_is_parsed(content, monkeypatch):
    monkeypatch.setattr(event_files, "_MOST_RECORDS", 50)
    with pytest.raises(ph.InputError, match=r"events\.txt holds more than 50 events"):
        read(content.replace("25.005", "damaged", 1), max_events=10)


@pytest.mark.parametrize(
    ("name", "events", "note"),
    [
        ("three.lhe", 3, ""),
        ("joined.lhe", 6, ""),
        ("one_without_lifetime.lhe", 2, "1 events"),
        ("two_decays.hepmc", 1, ""),
        ("copies_and_pi0.hepmc", 2, ""),
        ("prompt_pi0s_in_one_event.hepmc", 1, "1 of 2 decays"),
    ],
)
def test_the_shared_files_give_their_decays_at_50_metres(shared, name, events, note):
    found = ph.read_events(shared / "faults" / name, "poor")
    assert depths(found) == [50] * events
    assert [found_note[: len(note)] for found_note in found.notes] == ([note] if note else [])


def test_the_other_shared_files(shared):
    coloured = shared / "faults/colour_codes.lhe"
    assert depths(ph.read_events(coloured)) == [50] * coloured.read_text().count("<event>")
    for name, message in {"cut.lhe": "cut short", "unrelated_photons.hepmc": "no two photons from one decay"}.items():
        with pytest.raises(ph.InputError, match=message):
            ph.read_events(shared / "faults" / name)
