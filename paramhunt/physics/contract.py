"""Calling a simulator that is not one of ours, and checking that it does what docs/own-simulator.md asks."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import numpy as np
from scipy.special import chdtrc

from paramhunt.errors import InputError
from paramhunt.quantities import Array, Feature, Parameter
from paramhunt.random_streams import derive

_SMALL_SEEDS = 2**31  # NumPy's old generator takes 32 bits, and people add to a seed
_CALLS, _ROWS = 8, 64  # of the test for rows that share a random number
_CHANCE = 1e-9  # that a sound simulator fails that test, for each feature


def is_ours(simulator: object) -> bool:
    return type(simulator).__module__.startswith("paramhunt.")


def _plain(value: Any) -> Any:
    """NumPy's array for a tensor of torch, even one with a gradient. Any array is copied."""
    if hasattr(value, "detach"):
        value = value.detach().cpu().double().numpy() if value.is_floating_point() else value.cpu().numpy()
    return np.array(value) if isinstance(value, np.ndarray) else value


def guarded(member: Callable[..., Any]) -> Callable[..., Any]:
    """The same function, but it shares no array with its caller, so that neither can alter the other's."""

    @wraps(member)
    def called(*arguments: Any, **keywords: Any) -> Any:
        return _plain(member(*map(_plain, arguments), **{name: _plain(value) for name, value in keywords.items()}))

    return called


def described(simulator: object, name: str, member: str, kind: type) -> tuple[Any, ...]:
    """A simulator's `features` or `parameters`."""
    given = getattr(simulator, member, None)
    if given is None:
        raise InputError(f"The simulator of '{name}' has no `{member}`. See docs/own-simulator.md.")
    items = tuple(given) if hasattr(given, "__iter__") else ()
    if not items or not all(hasattr(item, "name") and hasattr(item, "low") for item in items):
        raise InputError(f"`{member}` of the simulator '{name}' must be a list of paramhunt.{kind.__name__}(...).")
    return items


def checked_events(
    output: Any, values: Array, features: Sequence[Feature], parameters: Sequence[Parameter], name: str
) -> Array:
    """What `simulate` returned for these parameter values, as an array of finite numbers.

    The columns of a dict or a DataFrame are matched by name.
    """
    shape, who = (len(values), len(features)), f"The simulator of '{name}'"
    try:
        if hasattr(output, "keys") and {feature.name for feature in features} <= set(output.keys()):
            output = np.column_stack([_plain(output[feature.name]) for feature in features])
        events = np.asarray([_plain(row) for row in output] if isinstance(output, list) else output, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{who} returned a {type(output).__name__} that is no table of numbers. It must return an array of shape "
            f"{shape}. Fill events of varying length up with a constant, such as -999."
        ) from error
    events = events.reshape(shape) if events.shape == shape[:1] and (shape[1] == 1 or not shape[0]) else events
    if events.shape != shape:
        again = " After a rejection, try again with the same parameters." if events.shape[1:] == shape[1:] else ""
        raise InputError(
            f"{who} returned an array of shape {events.shape}. It must return {shape} finite numbers.{again}"
        )
    if (is_bad := ~np.isfinite(events)).any():
        column = int(is_bad.sum(axis=0).argmax())
        rows = values[is_bad[:, column]]
        where = ", ".join(
            f"{parameter.name} {low:.6g}" + f" to {high:.6g}" * bool(high > low)
            for parameter, low, high in zip(parameters, rows.min(axis=0), rows.max(axis=0), strict=True)
        )
        raise InputError(
            f"{who} returned a {features[column].name} that is NaN or infinite in {len(rows)} of {len(values)} rows, "
            f"at {where}. Simulate such an event again, or mark what is missing with a constant, such as -999."
        )
    return events


def largest_seed(simulate: Callable[[Array, int], Any], values: Array) -> int | None:
    """The bound on the seeds that a simulator takes, or None if it takes ours, which have 63 bits."""
    try:
        simulate(values, 2**62 + 1)
    except (ValueError, OverflowError, RuntimeError, TypeError):
        simulate(values, 1)  # which raises any error that has another cause
        return _SMALL_SEEDS
    return None


def _differ_between_calls(values: Array) -> bool:
    """Kruskal and Wallis's test on one feature, (calls, rows)."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - counts / 2)[which].reshape(values.shape)
    statistic = (values.size - 1) * ranks.mean(axis=1).var() / (ranks.var() + 1e-300)
    return bool(chdtrc(len(values) - 1, statistic) < _CHANCE)


def check_randomness(
    simulate: Callable[[Array, int], Array], values: Array, features: Sequence[Feature], name: str
) -> list[str]:
    """Refuse a simulator whose rows share a random number, and return warnings on its use of the seed.

    `values` is one row of parameters.
    """
    rows = values.repeat(_ROWS, axis=0)
    calls = np.array([simulate(rows, derive("contract", call)) for call in range(_CALLS)])
    for feature, feature_values in zip(features, np.moveaxis(calls, -1, 0), strict=True):
        if _differ_between_calls(feature_values):
            raise InputError(
                f"In the simulator of '{name}', the rows of one call share a random number in {feature.name}. Draw "
                "one for each row, as in rng.normal(size=len(parameters))."
            )
    remedy = (
        "Start `simulate` with rng = np.random.default_rng(seed), or with torch.manual_seed(seed). A Numba kernel has "
        "its own generator: pass it that rng, or call np.random.seed(seed % 2**32) inside it, without parallel=True."
    )
    if not np.allclose(simulate(rows, derive("contract", 0)), calls[0], rtol=0, atol=1e-6 * np.ptp(calls, axis=(0, 1))):
        return [f"The simulator of '{name}' gives other events for the same seed, so no result repeats. {remedy}"]
    if (calls == calls[0]).all() and (calls[0] != calls[0, 0]).any():
        return [f"The simulator of '{name}' ignores its seed, so training and test events share their noise. {remedy}"]
    return []
