"""A channels file and a hunt's other inputs lose nothing, and run nothing unasked."""

from pathlib import Path

import numpy as np
import pytest
import yaml

import paramhunt as ph
from paramhunt.channel_file import read_channels
from paramhunt.channels import channels_of

PEAK = ["range=[100,160]", "resolution=0.015"]


@pytest.fixture
def channels():
    """Return a function that reads channels from a file whose folder has brackets in its name."""
    (folder := Path("run [1]")).mkdir()
    for seed, name in enumerate(("a.csv", "b.csv", "2018")):
        np.savetxt(folder / name, np.random.default_rng(seed).uniform(100, 160, 9), header="value", comments="")

    def read(text, **options):
        (folder / "channels.yaml").write_text(text)
        return channels_of(folder / "channels.yaml", {"detector": ph.load_simulator("peak", PEAK), **options})

    return read


def test_names_stay_text_and_paths_start_from_the_folder(channels):
    text = "1.1: {events: 'a*.csv', share: 1}\n1.10: {events: [b.csv], share: 2e0}\n2016_17: {events: 2018, share: 1}"
    assert [(channel.name, channel.n_events) for channel in channels(text)] == [("1.1", 9), ("1.10", 9), ("2016_17", 9)]
    assert [channel.name for channel in channels("null: {events: a.csv, share: 1}")] == ["null"]
    Path("run [1]/model.safetensors").touch()
    Path("run [1]/other.yaml").write_text("off: {model: model.safetensors, detector: {name: table, file: a.csv}}")
    entry = read_channels("run [1]/other.yaml")["off"]
    assert entry == {"model": "run [1]/model.safetensors", "detector": {"name": "table", "file": "run [1]/a.csv"}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("share: 1}\n2018: {events: b.csv", "2018 is given twice, in lines 1 and 2"),
        ("background.shape: smooth, background: {shape: fixed}", "background_shape is given twice"),
        ("systematics.scale: 0.1, systematics: {scale: 0.2}", "systematics.scale is given twice"),
        ("detector.resolution: 0.1, detector: {resolution: 0.2}", "detector.resolution is given twice"),
        ("units: MeV", "as in units: {energy: MeV}"),
        ("smear: maybe", "true or false"),
        ("background.table: [a.csv]", "Name one file"),
        ("detector.range: {low: 1}", "See docs/configuration.md"),
        ("tree: '${oc.env:HOME}'", "calls a resolver"),
        ("encoding: ':', tree: '$', detector.unit: '${.tree}{oc.env${.encoding}HOME}'", "calls a resolver"),
        ("detector: {_target_: this.s}", r"trust=\[this.s\]"),
        ("detector.tail: [{_target_: this.s}]", r"trust=\[this.s\]"),
    ],
)
def test_a_faulty_file_is_refused(channels, keys, message):
    with pytest.raises(ph.InputError, match=message):
        channels(f"2018: {{events: a.csv, {keys}}}")


def test_a_trusted_target_is_taken(channels):
    target = "paramhunt.physics.peak.PeakSimulator"
    assert channels(f"a: {{events: a.csv, detector._target_: {target}}}", trust=[target])[0].n_events == 9


def test_no_output_replaces_an_input(cli):
    Path("spectrum.csv").write_text(table := "mass,dn_dm\n100,2\n160,1\n")
    Path("values.csv").write_text("value\n120\n130\n")
    detector = ["detector=peak", *(f"detector.{key}" for key in PEAK), "hydra.run.dir=."]
    done = cli("hunt", "events=values.csv", "background.table=spectrum.csv", *detector, ok=False)
    assert "would write over its input" in done.error and Path("spectrum.csv").read_text() == table


def test_units_apply_to_a_plain_array(poor):
    events, peak = poor.sample(3), ph.load_simulator("peak", PEAK)
    in_mev = events * ([1000] * 2 + [1] * 8)
    np.testing.assert_allclose(ph.analyse(in_mev, units={"energy": "MeV"}).input_events, events)
    assert ph.analyse([0.12, 0.13], peak, units={"value": "TeV"}).input_events.tolist() == [[120], [130]]


def hepdata(cells, name="Events", units=None):
    """Write a table with bins of 2 GeV from 100 GeV on."""
    bins = [{"low": 100 + 2 * k, "high": 102 + 2 * k} for k in range(len(cells))]
    table = {
        "independent_variables": [{"header": {"name": "m", "units": "GeV"}, "values": bins}],
        "dependent_variables": [{"header": {"name": name, "units": units}, "values": cells}],
    }
    Path("table.yaml").write_text(yaml.safe_dump(table))
    return "table.yaml"


@pytest.mark.parametrize(("missing", "bins", "notes"), [(None, 3, 2), ("blinded", 3, 0), ("empty", 30, 0)])
def test_the_user_says_what_a_tables_missing_bins_are(missing, bins, notes):
    table = hepdata([{"value": value} for value in (5, "-", 3, 1)])
    found = ph.read_events(table, ph.load_simulator("peak", PEAK), missing_bins=missing)
    assert (len(found), found[:, 2].sum(), len(found.notes)) == (bins, 9, notes)
    assert all("missing_bins=empty" in note for note in found.notes)


def test_a_table_that_omits_its_last_bins_gives_the_significance_of_the_whole(shared):
    detector = ph.load_simulator("peak", ["range=[200,1400]", "resolution=0.015"])
    table = shared / "faults/histograms/last_bins_omitted.yaml"
    for events in (table, ph.read_events(table, detector)):
        assert "missing_bins=empty" in ph.analyse(events, detector).warnings[1]
    whole = ph.analyse(ph.read_events(table, detector, missing_bins="empty"), detector)
    assert whole.verdict.significance == pytest.approx(5.2, abs=0.2)


def test_a_sweep_leaves_a_file_that_has_its_tables_name(cli):
    Path("sweep.csv").write_text(content := "value\n120\n")
    done = cli("simulate", "--multirun", "n_events=1,2", "hydra.sweep.dir=.")
    assert "stays as it is" in done.out and Path("sweep.csv").read_text() == content


def test_whole_numbers_with_their_roots_as_errors_are_counts():
    detector = ph.load_simulator("peak", ["range=[100,106]", "resolution=0.015"])

    def table(factor):
        cells = [{"value": n, "errors": [{"symerror": round(factor * n**0.5, 1)}]} for n in (250, 310, 96)]
        return hepdata(cells, "dN/dm", "1/GeV")

    assert ph.read_events(table(1), detector)[:, 2].tolist() == [250, 310, 96]
    with pytest.raises(ph.InputError, match="that is a density"):
        ph.read_events(table(0.5**0.5), detector)
