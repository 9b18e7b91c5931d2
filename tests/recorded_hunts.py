"""Hunts with fixed seeds, of each method over each kind of background, with few events and with many.

A name that ends in `named` tests one mass, and one with `halves` takes the same events as two channels.

    python tests/recorded_hunts.py FOLDER [NAME ...]

writes the result.json of those whose names start with a NAME, or of all. Before a change that should move no number,
record them; afterwards, `python tests/recorded_hunts.py --compare FOLDER` lists each number that did move.
"""

import itertools
import json
import math
import sys
from functools import cache
from pathlib import Path

import numpy as np

import paramhunt as ph

TOYS = {"toys": 960, "blocks": 4, "tilts": [1]}
SIZES = {"few": (5, 3), "between": (12, 58), "many": (30, 270)}  # signal and background events
SPECTRA = {
    "peak": ["range=[0.1,4.5]", "resolution=0.03"],
    "gaps": ["range=[0.1,4.5]", "resolution=0.03", "gaps=[[2,2.4]]"],
}
BACKGROUNDS = {
    "default": {},
    "rate": {"mu_b": True},
    "stated": {"background_index": -0.3},
    "smooth": {"background_shape": "smooth"},
    "smooth_rate": {"background_shape": "smooth", "mu_b": True},
    "peaks": {"background_peaks": [0.3]},
    "smooth_peaks": {"background_shape": "smooth", "background_peaks": [0.3]},
    "control": {"background_events": True},
    "control_rate": {"background_events": True, "mu_b": True},
    "control_smooth": {"background_events": True, "background_shape": "smooth"},
    "control_peaks": {"background_events": True, "background_peaks": [0.3]},
}
FURTHER = {
    "poor-likelihood-default-few-nre": {"model": "nre"},
    "poor-likelihood-smooth-many-nre": {"model": "nre"},
    "poor-likelihood-smooth-few-systematics": {"systematics": {"scale": 0.02, "resolution": 0.2}},
    "poor-likelihood-rate-few-protons": {"protons": 6e20, "signal_error": 0.2},
    "poor-likelihood-smooth-many-protons": {"protons": 6e20},
    "poor-epo-default-few-protons": {"protons": 6e20},
    "peak-likelihood-smooth-many-systematics": {"systematics": {"scale": 0.02}},
    "peak-likelihood-smooth_rate-many-toys": {"calibration": "toys", "toys": 40},
    "poor-likelihood-stated-many-toys": {"calibration": "toys", "toys": 20},
    "peak-likelihood-smooth-many-two_lines": {},
    "histogram-likelihood-default-many-two_lines": {},
    "poor-likelihood-smooth-between-two_lines": {},
    "poor-likelihood-smooth-few-halves-systematics": {"systematics": {"scale": 0.02}},
    "peak-likelihood-smooth-many-halves-two_lines": {},
    "peak-likelihood-smooth-many-two_lines-named": {},
    "joint-likelihood-smooth-few-systematics": {"systematics": {"scale": 0.02}},
}
JOINT = ["default-few", "smooth-few", "stated-between", "control-few", "smooth-few-halves", "stated-between-halves"]


def names():
    every = itertools.product(("poor", *SPECTRA, "histogram"), ("likelihood", "epo", "eco", "bump"), BACKGROUNDS, SIZES)
    for detector, method, background, size in every:
        is_counting = method != "likelihood"
        if is_counting and (detector != "poor" or "smooth" in background or size == "many"):
            continue
        if detector != "gaps" or background in ("default", "smooth", "control"):
            yield "-".join((detector, method, background, size))
    yield from ("peak-bump-default-few", "poor-bump-stated-many", "poor-eco-stated-many", "poor-epo-stated-many")
    yield from FURTHER
    every = itertools.product(("poor", "histogram"), ("stated", "smooth_rate", "control"), ("few", "many"))
    for (detector, background, size), end in itertools.product(every, ("named", "halves", "halves-named")):
        yield f"{detector}-likelihood-{background}-{size}-{end}"
    yield from (f"joint-likelihood-{case}" for case in JOINT)


@cache
def detector_of(kind):
    if kind in ("poor", "joint"):
        return ph.load_simulator("poor" if kind == "poor" else "ship_dilepton")
    return ph.load_simulator("peak", SPECTRA.get(kind, SPECTRA["peak"]))


def hunted(name):
    """The content of result.json for the hunt of this name."""
    kind, method, background, size, *_ = name.split("-")
    detector, options, (signal, others) = detector_of(kind), dict(BACKGROUNDS[background]), SIZES[size]

    def sample(n, seed):
        in_peak = n // 4 if "peaks" in background else 0
        return np.vstack([detector.sample(n, seed=seed), detector.sample(in_peak, mass=0.3, seed=seed + 1)])

    def as_given(events):
        return np.histogram(events, np.geomspace(0.1, 4.5, 81)) if kind == "histogram" else events

    def channel(events, parts, seed):
        rate = {"mu_b": others / parts, "mu_b_error": others / parts / 10} if "mu_b" in options else {}
        control = {"background_events": as_given(sample(40 + 2 * others, seed))} if "control" in background else {}
        return {"events": as_given(events), **rate, **control}

    further = {"unseen_share": 0.5, "ctau_over_mass": 100} if kind == "joint" else {}
    masses = (1.0, 0.2) if "two_lines" in name else (1.0,)
    events = np.vstack([*(detector.sample(signal, mass=mass, seed=1, **further) for mass in masses), sample(others, 2)])
    common = {key: value for key, value in options.items() if value is not True} | TOYS | FURTHER.get(name, {})
    common["tilts"] = [] if "smooth" in background or "control" in background else common["tilts"]
    common |= {"detector": detector, "method": method} | ({"mass": 1.0} if name.endswith("named") else {})
    if "halves" in name:
        halves = {half: channel(events[k::2], 2, 4 + 2 * k) | {"share": 1} for k, half in enumerate("ab")}
        return json.loads(json.dumps(ph.combine(halves, **common).to_dict()))
    return json.loads(json.dumps(ph.analyse(**channel(events, 1, 4), **common).to_dict()))


def differences(found, recorded, tolerance, path=""):
    """Each place where a recorded value has changed. A field that is new is no change."""
    if isinstance(recorded, dict) and isinstance(found, dict):
        for key in recorded.keys() - {"version"}:
            yield from differences(found.get(key, "missing"), recorded[key], tolerance, f"{path}/{key}")
    elif isinstance(recorded, list) and isinstance(found, list) and len(found) == len(recorded):
        for number, pair in enumerate(zip(found, recorded, strict=True)):
            yield from differences(*pair, tolerance, f"{path}/{number}")
    elif isinstance(recorded, float) and isinstance(found, float):
        if not math.isclose(found, recorded, rel_tol=tolerance, abs_tol=1e-15):
            yield f"{path}: {found} was {recorded}"
    elif found != recorded:
        yield f"{path}: {str(found)[:200]} was {str(recorded)[:200]}"


if __name__ == "__main__":
    compares = sys.argv[1] == "--compare"
    folder, *starts = sys.argv[1 + compares :]
    for name in (name for name in names() if name.startswith(tuple(starts or [""]))):
        file = Path(folder, f"{name}.json")
        if compares:
            changed = list(differences(hunted(name), json.loads(file.read_text()), tolerance=0))
            print(f"{name}: {len(changed)} changed", *changed[:5], sep="\n  ", flush=True)
        else:
            file.write_text(json.dumps(hunted(name)))
