"""A user's program for release 0.4.0. Under that release, `record` made the files in tests/stored/release-0.4.0.
Never change what it calls.
"""

import json

import numpy as np
import torch

import paramhunt as ph

TINY = ["debug=quick", "model.network.units=4"]
TOYS = {"toys": 960, "blocks": 2, "tilts": []}
SPECTRUM = ["range=[100,160]", "resolution=0.015"]


class Distance(torch.nn.Module):
    def __init__(self, inputs):
        super().__init__()
        self.place = torch.nn.Linear(inputs, 3)

    def forward(self, first, second):
        return 1 - (self.place(first) - self.place(second)).square().sum(dim=1)


class Counter:
    features = (ph.Feature("charge"), ph.Feature("time"))
    parameters = (ph.Parameter("q", 1, 10),)

    def simulate(self, parameters, seed):
        return np.random.default_rng(seed).normal(np.c_[parameters, 1e6 + 0 * parameters], 0.3)


MODELS = {
    "twin": ("eco_twin", "poor", TINY, None),
    "two_parameters": ("sharp", "ship_dilepton", [*TINY, "model.network.layers=1"], None),
    "own_network": ("eco", "poor", TINY[:1], Distance),
    "own_simulator": ("nre", Counter(), TINY, None),
}


def outputs(folder, name):
    detector = ph.load_simulator(MODELS[name][1])
    model = ph.load_model(folder / f"{name}.safetensors", detector, trust=[Distance])
    events = detector.sample(4, seed=1)
    if MODELS[name][0].startswith("eco"):
        return model.compatibility(events)[0].tolist()
    return model.log_posterior_in(events, model.search_space)[:, 100].tolist()


def joint():
    detector = ph.load_simulator("ship_dilepton")
    signal = detector.sample(8, mass=1.5, unseen_share=0.7, ctau_over_mass=100)
    return ph.analyse(np.vstack([signal, detector.sample(3, seed=1)]), detector, background_index=0, **TOYS)


def values(seed, background, signal):
    detector = ph.load_simulator("peak", SPECTRUM)
    return np.vstack([detector.sample(background, seed=seed), detector.sample(signal, mass=125, seed=seed + 1)])


def named():
    return ph.analyse(values(1, 2000, 70), ph.load_simulator("peak", SPECTRUM), mass=125, background_shape="smooth")


def combined():
    channels = {
        "list": {"events": values(3, 1200, 60), "share": 0.6},
        "bins": {"events": np.histogram(values(5, 800, 40), np.arange(100, 161)), "share": 0.4},
    }
    return ph.combine(channels, detector=ph.load_simulator("peak", SPECTRUM))


def read(result):
    """Return result.json, without its long curves, and what the program reads beside it."""
    verdict, limit, is_single = result.verdict, result.upper_limit, len(result.search) == 1
    return {
        "fields": shortened(json.loads(json.dumps(result.to_dict()))),
        "numbers": {
            "significance": verdict.significance,
            "yield": result.signal_yield["median"],
            "mass": verdict.mass["median"] if verdict.mass else result.named_mass,
            "limit": np.interp(125, limit["mass"], limit["observed"]) if is_single else np.median(limit["observed"]),
            "has_excess": verdict.has_excess,
        },
        "spectrum": list(result.spectrum()[0]),
        "workspace": sorted(result.to_pyhf(125)) if is_single else None,
        "members": sorted(name for name in dir(verdict) if not name.startswith("_")),
    }


def shortened(value):
    if isinstance(value, dict):
        return {key: shortened(each) for key, each in value.items()}
    return value[:3] if isinstance(value, list) else value


def record(folder):
    for name, (kind, detector, overrides, network) in MODELS.items():
        ph.train(kind, detector, overrides, network=network).save(folder / f"{name}.safetensors")
    found = {name: outputs(folder, name) for name in MODELS}
    found |= {hunt.__name__: read(hunt()) for hunt in (joint, named, combined)}
    (folder / "expected.json").write_text(json.dumps(found))
