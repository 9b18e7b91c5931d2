import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch
from torch import nn

import paramhunt as ph
from paramhunt.models.file import read_header, save_model
from paramhunt.models.layers import PReLU
from paramhunt.models.store import SHIPPED
from paramhunt.stats import intervals
from paramhunt.training.held_out_scores import check_pairs, check_posterior

DETECTORS = ("good", "poor", "released_good", "released_poor", "isotropic")
SWAP = [1, 0, 4, 5, 2, 3, 7, 6, 9, 8]


@pytest.mark.slow
@pytest.mark.parametrize("detector", ["released_good", "released_poor"])
@pytest.mark.parametrize("kind", ["eco", "epo"])
def test_shipped_pair_models_reach_the_published_auc(shared, kind, detector):
    published = json.loads((shared / "reference/published.json").read_text())["pair_roc"][kind][detector]
    metrics = check_pairs(ph.load_model(kind, detector), 5000)[0]
    for mass, figures in published.items():
        assert metrics[f"test_auc/{float(mass):g}"] > figures["auc"][0] - 0.02


@pytest.mark.parametrize("detector", ["released_good", "released_poor"])
def test_shipped_nre_covers(detector):
    """Within 0.03, and two standard errors of this small sample."""
    metrics = check_posterior(ph.load_model("nre", detector), 8000)[0]
    assert (metrics["test_coverage_68"], metrics["test_coverage_95"]) == pytest.approx((0.68, 0.95), abs=0.03 + 0.01)


@pytest.mark.parametrize(("detector", "target"), zip(DETECTORS, (2.47, 1.84, 3.25, 2.27, 0.8), strict=True))
def test_shipped_sharp_is_sharp_and_covers(detector, target):
    model = ph.load_model("sharp", detector)
    metrics = check_posterior(model, 12_000)[0]
    assert metrics["test_log_posterior"] > target
    assert (metrics["test_coverage_68"], metrics["test_coverage_95"]) == pytest.approx((0.68, 0.95), abs=0.02)
    parameters = model.detector.draw(1500, 3)
    each = model.log_posterior(model.detector.simulate(np.repeat(parameters, 8, axis=0), 3)).reshape(1500, 8, -1)
    credibility = intervals.credibility(intervals.combine(each, model.grid), model.grid, np.log10(parameters[:, 0]))
    assert intervals.coverage(credibility, [0.68, 0.95])[0] == pytest.approx([0.68, 0.95], abs=0.04)


def test_the_joint_posterior_is_normalised_and_covers_the_lifetime(poor):
    model, parameters = ph.load_model("sharp", "poor"), poor.draw(600, 0)
    events = poor.simulate(np.repeat(parameters, 4, axis=0), 0).reshape(600, 4, -1)
    step = model.second_grid[1] - model.second_grid[0]
    marginal = np.exp(model.log_joint(events[0])).sum(axis=2) * step
    np.testing.assert_allclose(marginal, np.exp(model.log_posterior(events[0])), rtol=1e-3)
    combined = np.array(
        [
            model.log_conditional(toy, np.log10(p[:1]))[:, 0].sum(axis=0)
            for toy, p in zip(events, parameters, strict=True)
        ]
    )
    credibility = intervals.credibility(combined, model.second_grid, np.log10(parameters[:, 1]), "central")
    assert intervals.coverage(credibility, [0.68, 0.95])[0] == pytest.approx([0.68, 0.95], abs=0.05)
    assert (
        intervals.value_at(
            intervals.normalise(combined, model.second_grid), model.second_grid, np.log10(parameters[:, 1])
        ).mean()
        > np.log(1 / 4) + 0.3
    )


@pytest.mark.parametrize("detector", DETECTORS)
def test_every_shipped_model_is_normalised_or_symmetric_and_ignores_the_photon_order(detector):
    events = ph.load_simulator(detector).sample(20)
    for kind in ("nre", "sharp"):
        model = ph.load_model(kind, detector)
        np.testing.assert_allclose(np.trapezoid(np.exp(model.log_posterior(events)), model.grid), 1, atol=2e-3)
        np.testing.assert_array_equal(model.log_posterior(events[:, SWAP]), model.log_posterior(events))
        assert model.log_posterior(events[:0]).shape == (0, len(model.grid))
    for kind in ("eco", "epo"):
        model = ph.load_model(kind, detector)
        np.testing.assert_allclose(
            model.compatibility(events[::-1, SWAP]), model.compatibility(events)[::-1, ::-1], atol=1e-4
        )


def test_epo_equals_the_literal_convolutional_network(poor):
    model, events = ph.load_model("epo", "poor"), poor.sample(2, mass=1.0)
    floored = np.maximum(model.posterior.log_posterior(events), -4)
    hidden = torch.from_numpy((floored + 4) / (floored.max() + 4)).T[None]
    for convolution, shape in zip(model.network.convolutions, [(64, 2), (64, 2), (128, 2)], strict=True):
        hidden = convolution(hidden).relu()
        assert hidden.shape[1:] == shape
    score = model.network.dense(nn.MaxPool1d(2)(hidden)[:, :, 0]).sigmoid().item()
    assert model.compatibility(events)[0, 1] == pytest.approx(score, abs=1e-5)


def test_the_grid_shortcut_equals_plain_forward_passes(poor):
    model = ph.load_model("nre", "poor")
    inputs, grid = model.inputs(poor.sample(3)), torch.tensor(model.grid).float()
    plain = model.network(inputs.repeat_interleave(200, dim=0), grid.repeat(3)).view(3, 200)
    torch.testing.assert_close(model.network.on_grid(inputs, grid), plain, atol=1e-2, rtol=1e-4)


def test_prelu_has_torchs_gradients():
    torch.manual_seed(0)
    inputs, layer = torch.randn(50, 6, requires_grad=True), PReLU(6, init=0.3)
    ours, theirs = (
        torch.autograd.grad(out.sin().sum(), [inputs, layer.weight])
        for out in (layer(inputs), torch.prelu(inputs, layer.weight))
    )
    torch.testing.assert_close(ours, theirs)


def test_a_model_file_stands_alone_and_names_another_detectors_difference(poor):
    shipped, events = ph.load_model("epo", "poor"), poor.sample(4)
    save_model(shipped, Path("copy.safetensors"))
    np.testing.assert_array_equal(
        ph.load_model("copy.safetensors").compatibility(events), shipped.compatibility(events)
    )
    with pytest.raises(ph.InputError, match=r"resolution\.energy is 0\.1 in the model and 0\.05 here"):
        ph.load_model("copy.safetensors", "good")
    with pytest.raises(ph.InputError, match=r"resolution\.angle is 0\.01 in the model and 0\.02 here.*paramhunt train"):
        ph.load_model("epo", ph.load_simulator("poor", ["resolution.angle=0.02"]))
    with pytest.raises(ph.InputError, match="kind epo"):
        ph.load_model("nre", "poor", path="copy.safetensors")


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def with_header(change):
    path = SHIPPED / "poor-nre.safetensors"
    header = read_header(path)
    change(header)
    return safetensors.torch.save(safetensors.torch.load_file(path), {"paramhunt": json.dumps(header)})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda good: good[: len(good) // 2], "damaged"),
        (lambda good: b"", "damaged"),
        (lambda good: good[:-4] + b"\0\0\0\0", "damaged"),
        (lambda good: pickle.dumps(Trap()), "no paramhunt model"),
        (lambda good: safetensors.torch.save({"w": torch.ones(2)}), "no paramhunt model"),
        (lambda good: with_header(lambda h: h.update(format=4)), "Upgrade"),
        (
            lambda good: with_header(lambda h: h["detector"]["config"].update(_target_="os.mkdir", path="sprung")),
            "Pass it",
        ),
    ],
)
def test_bad_model_files_are_refused_and_run_nothing(content, message):
    Path("bad.safetensors").write_bytes(content((SHIPPED / "poor-nre.safetensors").read_bytes()))
    with pytest.raises(ph.InputError, match=message):
        ph.load_model("bad.safetensors")
    assert not Path("sprung").exists()
