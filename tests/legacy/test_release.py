"""What release 0.4.0 offered and stored. test_names.py checks its Python names."""

import json

import pytest
import released_program as program
import yaml
from conftest import ROOT

STORED = ROOT / "tests/stored/release-0.4.0"
EXPECTED = json.loads((STORED / "expected.json").read_text())


def paths(value, start=""):
    """Yield the dotted name of every entry in nested dicts."""
    for key, each in value.items() if isinstance(value, dict) else ():
        yield f"{start}{key}"
        yield from paths(each, f"{start}{key}.")


def test_every_config_file_keeps_its_keys():
    for file, *keys in map(str.split, (STORED / "keys.txt").read_text().splitlines()):
        assert set(keys) <= set(paths(yaml.safe_load((ROOT / "conf" / file).read_text(encoding="utf-8")))), file


@pytest.mark.parametrize("name", program.MODELS)
def test_a_stored_model_gives_the_numbers_that_it_gave(name):
    assert program.outputs(STORED, name) == pytest.approx(EXPECTED[name], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["joint", "named", "combined"])
def test_a_hunt_keeps_its_fields_and_numbers(name):
    found, stored = program.read(getattr(program, name)()), EXPECTED[name]
    assert set(paths(stored)) <= set(paths(found)) and set(stored["members"]) <= set(found["members"])
    assert (found["spectrum"], found["workspace"]) == (stored["spectrum"], stored["workspace"])
    assert found["numbers"] == pytest.approx(stored["numbers"], rel=0.02)
