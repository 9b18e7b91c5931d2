"""The types of a result's nested fields. They are plain dicts, just as result.json has them."""

from typing import TypedDict


class Significance(TypedDict):
    p_value: float
    p_value_is_bound: bool
    significance: float  # one-sided


class Test(Significance):
    test_statistic: float
    p_value_error: float


class TiltedTest(Significance):
    tilt: float


class UpperLimit(TypedDict):
    """On the number of signal events. A limit is None where none was found."""

    level: float
    mu_b: float
    mu_b_is_fitted: bool
    mass: list[float]
    observed: list[float | None]
    expected: dict[str, list[float | None]]  # from "-2" to "+2" standard deviations
