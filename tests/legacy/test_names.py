"""The names of earlier releases."""

import dataclasses
import functools
import importlib
import inspect
import re
import subprocess
import sys

import numpy as np
import pytest
from conftest import FEWEST, ROOT

import paramhunt as ph
from paramhunt.analysis.settings import HuntSettings

RELEASED = [
    (path.stem.removeprefix("names-"), module, names)
    for path in sorted((ROOT / "tests/stored").glob("names-*.txt"))
    for module, *names in map(str.split, path.read_text().splitlines())
]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(("release", "module", "names"), RELEASED, ids=[f"{r[0]}-{r[1]}" for r in RELEASED])
def test_every_released_name_keeps_its_arguments(release, module, names):
    module = importlib.import_module(module)
    for entry in names:
        name, _, arguments = entry.rstrip(")").partition("(")
        found = functools.reduce(getattr, name.split("."), module)
        if arguments and name != "make_hunter":
            function = getattr(found, "py_func", found)
            named = [p.name for p in inspect.signature(function).parameters.values() if p.kind != p.VAR_POSITIONAL]
            now = [name for name in named if name not in ("self", "cls")]
            assert now[: arguments.count(",") + 1] == arguments.split(","), entry


def test_the_settings_are_the_released_options_and_are_documented():
    entry = next(name for _, _, names in RELEASED for name in names if name.startswith("make_hunter("))
    fields = {field.name for field in dataclasses.fields(HuntSettings)}
    assert set(entry.rstrip(")").split(",")[1:]) <= fields
    assert fields <= set(re.findall(r"\n +(\w+): ", ph.analyse.__doc__))


def test_a_moved_module_is_the_same_object_and_still_runs():
    from paramhunt.analysis import null, null_toys

    assert null is null_toys is importlib.import_module("paramhunt.analysis.calibration.toys")
    shown = subprocess.check_output([sys.executable, "-m", "paramhunt.physics.pythia", "--help"], text=True)
    assert "--collisions" in shown


def test_a_retired_name_warns_at_the_users_line(poor):
    with pytest.warns(DeprecationWarning, match="no longer uses it") as caught:
        from paramhunt.analysis.background import Background

        from paramhunt.api import make_hunter

        assert ph.analyse([], **FEWEST).simulator is poor
    assert {warning.filename for warning in caught} == {__file__}
    assert {str(warning.message).split()[0].rpartition(".")[2] for warning in caught} == {
        "Background",
        "make_hunter",
        "simulator",
    }
    assert make_hunter(poor, background_index=-1).background == Background(-1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "options",
    [{}, {"method": "bump", "posterior": "sharp"}, {"background_shape": "smooth"}, {"background_peaks": [0.135]}],
)
def test_a_program_of_the_second_release_gets_todays_numbers(poor, options):
    from paramhunt.analysis.hunter import Hunter
    from paramhunt.analysis.summary import leading_result, leading_test

    from paramhunt.analysis.result import Result
    from paramhunt.api import make_hunter

    events = np.vstack([poor.sample(4, mass=1.0, ctau_over_mass=1.0), poor.sample(2)])
    hunter, today = make_hunter(poor, **FEWEST, **options), ph.analyse(events, poor, **FEWEST, **options)
    old = Result(hunter=hunter, events=events)
    assert isinstance(today, Result) and isinstance(today.hunter, Hunter) and old.given is hunter
    assert old.to_dict() == today.to_dict() and hunter.test(events)[1].value == today.p_value
    assert hunter.robust.test(events)[1].value == today.robust_result.p_value == today.robust["p_value"]
    assert today.rests_on_robust == (today.method == "likelihood") and leading_result(today).own_test == today.robust
    assert leading_test(today)["p_value"] == today.verdict.p_value
    found = today.hunter.method.examine(events, hunter.background, hunter.rate)
    assert found.kept.tolist() == today.finding.kept.tolist() and hunter.run_share(6, 0, 1) >= 2


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("options", [{}, {"method": "bump", "posterior": "sharp"}, {"background_shape": "smooth"}])
def test_the_released_steps_take_a_method_a_shape_and_a_rate(poor, options):
    from paramhunt.analysis.joint import joint_posterior
    from paramhunt.analysis.mass import estimate_mass

    from paramhunt.api import make_hunter
    from paramhunt.stats.calibration import Null
    from paramhunt.stats.toys import Toys

    events = np.vstack([poor.sample(4, mass=1.0, ctau_over_mass=1.0), poor.sample(2)])
    today = ph.analyse(events, poor, background_index=0, **FEWEST, **options)
    method, *known = today.verdict.fit
    finding = method.examine(events, *known)
    assert estimate_mass(method, events, finding, *known).interval == today.mass
    assert joint_posterior(method, events, finding, *known).quantiles([0.5])[0] == pytest.approx(0, abs=0.03)
    statistic = method.statistic(method.prepare(events, known[0]), Toys.of_all(6), known[1])[0]
    null = make_hunter(poor, **FEWEST, **options).null(6)
    assert isinstance(null, Null) and null.shapes == 1 and null.p_value(statistic).value == today.p_value


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_released_fitted_hunt_learns_a_background_and_gives_ratios(poor):
    from paramhunt.analysis.background import Background
    from paramhunt.analysis.control import learn_background
    from paramhunt.analysis.fitted_hunt import FittedHunt

    from paramhunt.stats.toys import Rate

    hunt, events = FittedHunt(ph.load_model("sharp", poor), Background(), 0.25), Background(-1).sample(poor, 300, 0)
    low, high = learn_background(hunt, events).log_density(poor.parameter, hunt.grid)[[40, 240]]
    assert low - high == pytest.approx(np.log(45) / 2, abs=0.5)
    plain, refitted = (
        hunt.ratios(events, Background(), hunt.grid),
        hunt.refitted_ratios(events, None, Rate(), hunt.grid),
    )
    assert plain[:, 40].mean() > 1.7 and refitted[0][:, 40].mean() == pytest.approx(1, abs=0.3)
