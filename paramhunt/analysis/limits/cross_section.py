"""From limits on the yield to limits on the cross-section, by the luminosity and the efficiency at each mass."""

from collections.abc import Callable, Sequence

import numpy as np

from paramhunt.analysis.fields import CrossSectionCurve, CrossSectionLimit, UpperLimit
from paramhunt.analysis.limits.sample import NO_LIMIT
from paramhunt.analysis.limits.scan import finite
from paramhunt.physics.exposure import Exposure
from paramhunt.quantities import Array


def _curve(mass: list[float], limits: Array, bands: list[str]) -> CrossSectionCurve:
    observed, *expected = map(finite, limits)
    return {"mass": mass, "observed": observed, "expected": dict(zip(bands, expected, strict=True))}


def cross_section_limit(on_yield: Callable[[float | None], UpperLimit], exposure: Exposure) -> CrossSectionLimit:
    """`on_yield` gives the limit for a value of the samples' second label, or for None if they have none."""
    samples, each = exposure.detector.offers.samples, {}
    assert samples is not None
    seconds: Sequence[float | None] = samples.seconds
    for second in seconds or [None]:
        table = on_yield(second)
        masses, limits = np.array(table["mass"]), np.array([table["observed"], *table["expected"].values()], float)
        is_simulated = samples.covers(exposure.detector.parameter.to_axis(masses), second or 0.0)
        per_fb = exposure.events(masses, None if second is None else np.array(second))
        each[second] = np.where(is_simulated, np.nan_to_num(limits, nan=NO_LIMIT**2) / per_fb, np.nan)
    bands, name = list(table["expected"]), exposure.detector.parameters[-1].name
    return {
        **_curve(table["mass"], np.fmax.reduce(list(each.values())), bands),
        "level": table["level"],
        "unit": "fb",
        "second": name if samples.seconds else None,
        "by_second": [{"value": value, **_curve(table["mass"], each[value], bands)} for value in samples.seconds],
    }
