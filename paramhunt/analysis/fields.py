"""The types of a result's nested fields. They are plain dicts, just as result.json has them."""

from typing import Any, NotRequired, TypedDict


class Significance(TypedDict):
    p_value: float
    p_value_is_bound: bool
    significance: float  # one-sided


class Test(Significance):
    test_statistic: float
    p_value_error: float


class TiltedTest(Significance):
    tilt: float


class Local(TypedDict):
    """The one-sided significance of a signal at each mass, with no allowance for having looked elsewhere."""

    mass: list[float]
    significance: list[float]
    best_mass: float
    best_significance: float
    axes: NotRequired[dict[str, list[float]]]  # of several parameters. The lists then run over their whole grid.
    best_point: NotRequired[dict[str, float]]


class Excess(TypedDict):
    mass: float
    significance: float  # global, with the other excesses in the background
    signal_yield: float
    p_value_is_bound: bool


class GoodnessOfFit(TypedDict):
    """How well the verdict's background describes the data, beside the excesses that were found."""

    p_value: float
    statistic: float  # the Poisson deviance, which follows χ²
    degrees_of_freedom: float


class YieldAgreement(TypedDict):
    """Whether the channels' own yields fit their shares of one signal, where that is strongest."""

    p_value: float
    statistic: float  # −2 ln of the likelihood with one yield, over that with a free one in each channel
    degrees_of_freedom: int
    agrees: bool


class ChannelAtSignal(TypedDict):
    """What one channel says at the signal that all channels share."""

    share: float
    local_significance: float
    signal_yield: float  # as the channel's own events give it
    expected_yield: float  # its share of the common yield
    signal_probability: list[float] | None
    selected: list[int] | None


class ChannelFindings(ChannelAtSignal):
    """The same, with what the channel's own hunt says."""

    n_events: int
    preselection: "Preselected | None"
    detector: str
    models: dict[str, str] | None
    settings: dict[str, Any]
    verdict: dict[str, Any]
    significance: float
    goodness_of_fit: GoodnessOfFit | None


class BackgroundProblem(TypedDict):
    """Why the verdict cannot be trusted."""

    kind: str  # misfit, rate, edge, end, rounding, control_range, score or count
    mass: float
    text: str


class MassError(TypedDict):
    """Standard deviations, in the parameter's unit. The mass's intervals hold both."""

    statistical: float
    systematic: float


class SourceCost(TypedDict):
    """What one declared source of systematic error costs."""

    source: str
    size: float
    mass_error: float | None
    errors: dict[str, float]  # of each searched parameter, by its name; empty if no event is left
    limit_rise: float  # of the expected limit, in proportion


class UpperLimit(TypedDict):
    """On the number of signal events. A limit is None where none was found."""

    level: float
    mu_b: float
    mu_b_is_fitted: bool
    mass: list[float]
    observed: list[float | None]
    expected: dict[str, list[float | None]]  # from "-2" to "+2" standard deviations
    any_background: list[float | None]  # observed, and valid whatever the background is
    signal_error: float
    axes: NotRequired[dict[str, list[float]]]  # as in `Local`


class CrossSectionCurve(TypedDict):
    """The fields are those of `UpperLimit`, but in fb."""

    mass: list[float]
    observed: list[float | None]
    expected: dict[str, list[float | None]]
    value: NotRequired[float]  # of the samples' second label


class CrossSectionLimit(CrossSectionCurve):
    """With a second label, the curves are the highest of those `by_second`."""

    level: float
    unit: str
    second: str | None  # that label's name
    by_second: list[CrossSectionCurve]


class SimulationCheck(TypedDict):
    """Whether the signal's events look like simulated ones."""

    p_value: float  # allowing for the number of features
    feature: str  # the one that agrees worst
    agrees: bool


class Preselected(TypedDict):
    """What a preselection does. Yields and limits count the signal's events before it."""

    efficiency: float  # for a signal, on average over the searched range
    kept: int  # of the events
    mass: list[float]
    efficiency_at_mass: list[float]


class Member(Significance):
    """The verdict that one member of an ensemble gives on its own."""

    p_value_error: float
    mass: float | None  # the median of the first searched parameter


class Band(TypedDict):
    """The edges of the excluded couplings at each mass; None where nothing is excluded."""

    coupling_low: list[float | None]
    coupling_high: list[float | None]


class BranchingLimit(TypedDict):
    """The limits are by mass, then by the second parameter."""

    quantity: str
    second: list[float] | None
    observed: list[list[float | None]]
    expected: list[list[float | None]]
    any_background: list[list[float | None]]


class Exclusion(Band):
    level: float
    protons: float
    signal_error: float
    background: str  # what the observed and expected limits assume
    coupling: dict[str, str] | None  # its name and unit
    mass: list[float]
    expected: dict[str, Band]  # from "-2" to "+2" standard deviations
    any_background: Band
    beyond_prior: list[bool]  # whether the band reaches past the second parameter's prior
    branching_limit: BranchingLimit


class Region(TypedDict):
    """Stretches of couplings. A mass may have several."""

    mass: list[float]
    coupling_low: list[float]
    coupling_high: list[float]


class Preferred(TypedDict):
    """The best fit of a coupling model to an excess."""

    mass: float
    coupling: float
    events: float
    second: float | None
    region_68: Region
    region_95: Region
    agreement_p_value: float  # of the yield and the second parameter with one coupling
    agrees: bool
