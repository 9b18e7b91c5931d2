"""Lists without a header, ids, and files that are too large."""

import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest

import paramhunt as ph
from paramhunt.analysis.shape import Shape
from paramhunt.io import binary, compression, text
from paramhunt.physics import event_input
from paramhunt.physics.alp.columns import COLUMNS, to_momenta
from paramhunt.physics.alp.wide_layout import wide_columns

VALUES = [3.0871, 9.4512, 3.1102, 27.402, 4.25]


@pytest.fixture(scope="module")
def peak():
    return ph.load_simulator("peak", ["range=[2,30]", "resolution=0.015"])


def write(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


@pytest.mark.parametrize("name", ["list.txt", "list.txt.gz"])
@pytest.mark.parametrize("comment", ["", "masses of run 7"])
def test_a_bare_list_needs_no_header(peak, name, comment):
    np.savetxt(name, VALUES, header=comment)
    assert ph.read_events(name, peak)[:, 0].tolist() == VALUES


def test_a_flat_array_is_a_list_of_values(peak):
    np.save("list.npy", VALUES)
    np.savez("list.npz", VALUES)
    assert ph.read_events("list.np?", peak)[:, 0].tolist() == VALUES * 2


def test_the_shared_bare_list(shared, peak):
    assert ph.read_events(shared / "faults/bare_values.txt", peak)[:, 0].tolist() == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [("3.1\n4.2\nnan\n", r"row 3 \(line 3\)"), ("3.1\n4,2\n", "2 values under 1"), ("# m, n\n3,1\n4,2\n", "no header")],
)
def test_what_is_no_bare_list_is_refused(peak, content, message):
    with pytest.raises(ph.InputError, match=message):
        ph.read_events(write("list.txt", content), peak)


def test_a_detector_with_more_features_needs_a_header():
    with pytest.raises(ph.InputError, match="no header"):
        ph.read_events(write("list.txt", "3.1\n4.2\n"))


@pytest.mark.parametrize(("low", "high"), [(-5, -1), (-5, 0), (-5, 5)])
def test_a_background_table_may_end_on_a_negative_bound(low, high):
    parameter = ph.load_simulator("peak", [f"range=[{low},{high}]", "resolution=0.1", "relative=false"]).parameter
    table = f"{parameter.name},dn_dm\n{{}},2\n{{}},1\n"
    assert Shape.of(parameter, file=write("table.csv", table.format(low, high))).table == ((low, 2), (high, 1))
    for ends in ((low + 0.01, high), (low, high - 0.01)):
        with pytest.raises(ph.InputError, match="must cover"):
            Shape.of(parameter, file=write("table.csv", table.format(*ends)))


@pytest.mark.parametrize("index", [range(5), range(20, 10, -2), [7, 3, 4, 9, 1], list("abcde")])
def test_a_parquet_index_named_event_gives_ids(peak, index):
    pd.DataFrame({"value": VALUES}, pd.Index(index, name="event")).to_parquet("list.parquet")
    assert ph.read_events("list.parquet", peak).ids == list(map(str, index))


def test_an_index_that_is_unnamed_or_stale_gives_no_ids(peak):
    frame = pd.DataFrame({"value": VALUES})
    for table in (pyarrow.table(frame), pyarrow.table(frame.rename_axis("event")).slice(2)):
        pyarrow.parquet.write_table(table, "list.parquet")
        assert ph.read_events("list.parquet", peak).ids is None


@pytest.mark.parametrize(("header", "columns"), [("tag", {"id": "tag"}), ("event", {})])
def test_a_long_text_keeps_its_ids_as_text(peak, poor, monkeypatch, header, columns):
    monkeypatch.setattr(text, "_PIECE", 2)
    ids = ["run 7/1", "007", "9007199254740993", "", "é"]
    for detector, names, rows in ((peak, ["value"], VALUES), (poor, COLUMNS, poor.sample(5))):
        pd.DataFrame(rows, pd.Index(ids, name=header), names).to_csv("long.csv")
        assert ph.read_events("long.csv", detector, columns=columns, max_events=100).ids == ids


def test_a_long_text_in_the_wide_layout_keeps_every_event_of_a_row(poor, monkeypatch):
    monkeypatch.setattr(text, "_PIECE", 2)
    truth = poor.simulator.truth(poor.draw(6, 0, mass=1.0), 0)
    names = [column.name for event in (0, 1) for column in wide_columns(event)]
    pd.DataFrame(to_momenta(truth).reshape(3, -1), columns=names).to_csv("wide.csv")
    np.testing.assert_allclose(ph.read_events("wide.csv", max_events=100), truth[:, :10])


def test_a_line_may_be_long_but_not_endless(peak):
    assert len(ph.read_events(write("long.csv", f"{'x' * 129_999}\nvalue\n3.1\n"), peak)) == 1
    with pytest.raises(ph.InputError, match=r"long\.csv has a line of more than 130000 characters"):
        ph.read_events(write("long.csv", f"value\n{'1,' * 65_001}"), peak)


def test_control_samples_and_unweighting_have_a_limit(cli, poor, monkeypatch):
    monkeypatch.setattr(event_input, "MOST_VALUES", 50)
    for name, rows in {"six.csv": 6, "a.npy": 3, "b.npy": 3}.items():
        ph.write_events(name, poor.sample(rows))
    for given, source in {"six.csv": "six.csv", "?.npy": "from a.npy to b.npy"}.items():
        with pytest.raises(ph.InputError, match=f"{source} holds more than 5 events"):
            ph.analyse(poor.sample(2), background_events=given)
        with pytest.raises(ph.InputError, match=f"{source} holds more than 5 events"):
            ph.read_events(given, unweight=True)
        assert len(ph.read_events(given)) == len(ph.read_events(given, unweight=True, max_events=6)) == 6
    assert "six.csv holds more than 5" in cli("hunt", "events=a.npy", "background.events=six.csv", ok=False).error


def header_only(shape):
    content = io.BytesIO()
    np.lib.format.write_array_header_1_0(content, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return content.getvalue()


@pytest.mark.parametrize(
    ("shape", "message"), [((10**8, 10), "holds more than 1000000 events"), ((10, 10**8), "unpacks to more than 1 GB")]
)
def test_a_packed_array_is_refused_by_its_header_and_under_its_own_name(shape, message):
    with pytest.raises(ph.InputError, match=rf"^big\.npy\.gz {message}"):
        ph.read_events(write("big.npy.gz", gzip.compress(header_only(shape))), unweight=True)


def test_no_binary_file_is_unpacked_beyond_the_limit(poor, monkeypatch):
    monkeypatch.setattr(compression, "_MOST_UNPACKED", 500)
    np.savez("plain.npz", poor.sample(9))
    assert len(ph.read_events("plain.npz")) == 9
    np.savez_compressed("packed.npz", poor.sample(9))
    ph.write_events("events.parquet", poor.sample(9))
    for name in ("packed.npz", write("events.gz", gzip.compress(Path("events.parquet").read_bytes()))):
        with pytest.raises(ph.InputError, match=f"^{name} unpacks to more than"):
            ph.read_events(name)


@pytest.mark.parametrize("ending", ["npy", "npz", "parquet", "root"])
def test_an_error_names_the_packed_file_and_not_its_copy(poor, ending):
    ph.write_events(f"events.{ending}", poor.sample(3))
    with pytest.raises(ph.InputError, match=r"^events\.gz holds more than 2"):
        ph.read_events(write("events.gz", gzip.compress(Path(f"events.{ending}").read_bytes())), max_events=2)


@pytest.mark.parametrize(("owner", "step"), [(binary, "read_npy"), (binary.Table, "numbers")])
def test_a_lack_of_memory_is_not_called_damage(poor, monkeypatch, owner, step):
    ph.write_events("events.npy", poor.sample(3))
    monkeypatch.setattr(owner, step, lambda *_: np.empty(2**60, np.uint8))
    with pytest.raises(ph.InputError, match=r"^events\.npy does not fit in the memory"):
        ph.read_events("events.npy")
