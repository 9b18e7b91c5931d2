"""From a channel's settings to the setups that answer them. Every method and background is chosen here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.analysis.backgrounds.background import Background
from paramhunt.analysis.backgrounds.control import ControlSample, chosen_rows, control_in_range, control_rows
from paramhunt.analysis.backgrounds.prediction import Prediction
from paramhunt.analysis.backgrounds.veto import veto_of
from paramhunt.analysis.backgrounds.weights import Strata
from paramhunt.analysis.limits.limits import LimitOptions
from paramhunt.analysis.methods.choice import chosen_model, make_method, max_events
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.methods.protocol import Method
from paramhunt.analysis.model.channel_model import density_of, smooth_factor
from paramhunt.analysis.model.smooth_factor import check_scale
from paramhunt.analysis.refusals import check_joint_search, check_line_width, check_preselection
from paramhunt.analysis.settings import HuntSettings
from paramhunt.analysis.setup import Setup, ToyBudget
from paramhunt.analysis.shape import Shape
from paramhunt.errors import InputError, check_names, check_number
from paramhunt.io.counted import size_of
from paramhunt.io.event_tables import Events
from paramhunt.io.paths import user_path
from paramhunt.models.selected import behind
from paramhunt.models.trained import Model, Preselection
from paramhunt.physics.background_rows import weights_of
from paramhunt.physics.detector import Detector, Systematics
from paramhunt.physics.exposure import Exposure
from paramhunt.physics.search import as_argument
from paramhunt.quantities import Array
from paramhunt.stats.toys import Rate
from paramhunt.user_classes import as_trust


def _predicted(settings: HuntSettings, detector: Detector, cut: Preselection | None) -> tuple[Events, Prediction]:
    """Return the control events that calibrate, and what they predict."""
    given = settings.background_events
    if settings.mu_b == "weights" and given.weights is None:
        raise InputError("mu_b=weights finds no weights in the background sample. Name them with background.weight.")
    events = control_in_range(cut.used_rows.others(given) if cut else given, detector)
    total = settings.mu_b, settings.mu_b_error or 0.0
    prediction = Prediction(weights_of(events), *total, cut, cut.scores(events) if cut else None)
    return chosen_rows(events, prediction.passing), prediction


def _named_point(given: Any, detector: Detector) -> tuple[float, ...]:
    """Take a value of the first searched parameter, or values of the first few in a list or by their names."""
    if isinstance(given, Mapping):
        check_names("searched parameter in mass", given, detector.search)
        if skipped := [name for name in detector.search[: len(given)] if name not in given]:
            order = sorted(detector.search, key=lambda name: name not in given)
            raise InputError(
                f"mass gives no value of {skipped[0]}, which comes first. Give one, or {as_argument(order)}."
            )
        given = [given[name] for name in detector.search[: len(given)]]
    values = given if isinstance(given, list) else [] if given is None else [given]
    if len(values) > len(detector.searched):
        raise InputError(
            f"mass={values} has more values than {as_argument(detector.search)} has parameters. "
            "A hunt tests one point: give one value for each."
        )
    for number, (value, parameter) in enumerate(zip(values, detector.searched, strict=False)):
        check_number(f"mass.{parameter.name}" if number else "mass", value, parameter.low, parameter.high)
    return tuple(map(float, values))


def check_is_seen(option: str, mass: float | None, plans: Sequence["Plan"]) -> None:
    """Refuse a mass that lies outside some plan's range, or in a gap of each."""
    if mass is None:
        return
    for plan in plans:
        check_number(option, mass, plan.detector.parameter.low, plan.detector.parameter.high)
    place = plans[0].detector.parameter.to_axis([mass])
    if not any(density_of(plan.method.posterior).efficiencies(place).item() for plan in plans):
        raise InputError(f"{option}={mass:g} lies in a gap without data. Name a value outside detector.gaps.")


@dataclass(frozen=True)
class Plan:
    """What the user asked for and knows, and the hunts that follow from it."""

    method: Method
    shape: Shape
    rate: Rate
    budget: ToyBudget
    is_given: bool = False  # the background, by the user, rather than assumed by default
    frees_shape: bool = False  # background.shape=smooth
    scale: float | None = None  # of a smooth background; None takes the detector's
    peaks: tuple[float, ...] = ()
    control: Events | None = field(default=None, compare=False)
    tilts: tuple[float, ...] = ()
    limits: LimitOptions = field(default_factory=LimitOptions)
    systematics: Systematics = ()
    named: tuple[float, ...] = ()  # the only values of the first searched parameters that are tested
    idle_options: tuple[str, ...] = field(default=(), compare=False)  # warnings of those that cannot act
    preselection: Preselection | None = None  # which may cut nothing
    strata: Strata = field(default_factory=Strata)  # of the control sample's weights
    prediction: Prediction | None = field(default=None, compare=False)  # by that sample

    def __post_init__(self) -> None:
        parameter = self.detector.parameter
        if self.rate.mu_b is not None:  # the toys reach several standard deviations higher
            most = max_events(self.method.name, self.detector)
            check_number("mu_b", self.rate.mu_b, 0, most)
            check_number("mu_b_error", self.rate.error, 0, most / 20)
        check_line_width(self.detector)
        if taken := {"n", "seed"} & {
            prior.name for prior in self.detector.parameters[: len(self.detector.searched) + 1]
        }:
            raise InputError(f"A parameter cannot be named {taken.pop()}, as an argument of `sample` is. Rename it.")
        for tilt in self.tilts:
            check_number("background.tilts", tilt, -5, 5)
        if self.scale is not None:
            check_scale(self.scale, parameter)

    @classmethod
    def of(cls, detector: Detector, settings: HuntSettings) -> "Plan":
        s, parameter, store = settings, detector.parameter, Path(settings.store) if settings.store else None
        check_joint_search(detector, settings)
        for peak in s.background_peaks:
            check_number("background.peaks", peak, parameter.low, parameter.high)
        exposure = None if s.exposure is None else Exposure(detector, s.exposure, is_luminosity=s.protons is None)
        preselection, trust = None, as_trust(s.trust)
        if s.preselection is not None:
            check_preselection(detector, s)
            preselection = chosen_model(["preselection"], s.preselection, detector, store, trust)
        assert preselection is None or isinstance(preselection, Preselection)
        method = make_method(s.method, detector, s.model, s.posterior, s.threshold, s.n_bins, store, trust)
        if cut := preselection if preselection and preselection.cuts else None:
            method.posterior = behind(cut, method.posterior)
        control, strata, prediction = None, Strata(), None
        if s.mu_b == "weights" and s.background_events is None:
            raise InputError("mu_b=weights needs a background sample. Name its file with background.events.")
        if s.background_events is not None:
            events, prediction = _predicted(s, detector, cut)
            control, strata = control_rows(events, method.posterior, s.method, s.seed)
        plan = cls(
            method,
            Shape.of(parameter, s.background_index or 0.0, s.background_table, detector.config.get("gaps") or ()),
            prediction.rate(prediction.passing) if prediction else Rate(s.given_rate, s.mu_b_error or 0.0),
            ToyBudget(s.toys, s.blocks, s.seed, user_path(s.cache) if s.cache else None, s.calibration == "toys"),
            s.background_is_stated,
            s.background_shape == "smooth",
            s.background_scale,
            tuple(sorted(set(map(float, s.background_peaks)))),
            control,
            tuple(s.tilts),
            LimitOptions(s.level, s.signal_error, exposure),
            detector.systematics(s.systematics),
            _named_point(s.mass, detector),
            preselection=preselection,
            strata=strata,
            prediction=prediction,
        )
        return plan.smoothed() if cut and plan.assumes_shape else plan  # since a cut sculpts any shape

    def for_events(self, events: Array) -> "Plan":
        """Return the plan whose unknown rate follows from the events that the preselection rejects.

        Data that may differ smoothly from their control sample may also do so in the share that passes.
        """
        if not (self.cut and self.prediction and len(events)) or self.frees_shape:
            return self
        rejected = int(np.sum(self.detector.in_range(events) & ~self.cut.passes(events)))
        return replace(self, rate=self.prediction.rate(self.prediction.passing, rejected))

    @property
    def cut(self) -> Preselection | None:
        """The preselection, unless it keeps all events."""
        return self.preselection if self.preselection and self.preselection.cuts else None

    @property
    def rate_is_predicted(self) -> bool:
        """Whether the rate rests on the control sample."""
        return bool(self.prediction and self.rate.mu_b and (self.cut or self.prediction.total == "weights"))

    @property
    def states_its_error(self) -> bool:
        """Whether the user has said how far the control sample's prediction may be off."""
        return bool(self.prediction and self.prediction.error)

    @cached_property
    def weighted_control(self) -> Array | None:
        """The control events with their weights as counts, which add up to their effective number."""
        return None if self.control is None else self.strata.weighted(self.method.posterior, self.control)

    @property
    def detector(self) -> Detector:
        return self.method.posterior.detector

    @property
    def models(self) -> list[Model]:
        return [*self.method.models, *filter(None, [self.preselection])]

    @property
    def has_likelihood(self) -> bool:
        return self.method.has_likelihood

    @property
    def ignores_peaks(self) -> bool:
        return bool(self.peaks) and not self.has_likelihood

    @property
    def smooth_scale(self) -> float:
        return self.detector.smooth_scale if self.scale is None else self.scale

    @cached_property
    def smooth_background(self) -> Background:
        """The background of any smooth shape, beside the known peaks and behind the veto."""
        factor = smooth_factor(self.method.posterior.search_space, self.smooth_scale)
        veto = veto_of(self.detector.varied(self.systematics), self.budget.cache)
        rate = Rate() if self.rate_is_predicted else self.rate
        return Background(self.detector.searched, self.shape, rate, factor, self.peaks, veto)

    @cached_property
    def assumed_background(self) -> Background:
        """What the settings say of the background, apart from a control sample. A count cannot allow for peaks."""
        if self.frees_shape:
            return self.smooth_background
        return Background(self.detector.searched, self.shape, self.rate, peaks=self.peaks * self.has_likelihood)

    @cached_property
    def requested_setup(self) -> Setup:
        """The setup that was asked for, which gives `p_value`, the selection and the mass."""
        background, rows, events = self.assumed_background, self.control, self.weighted_control
        if rows is not None and events is not None:
            passed = ~background.veto.rejects(rows) if background.veto else slice(None)
            known = self.smooth_background.factor, self.peaks, self.strata, self.prediction
            sample = ControlSample(rows[passed], events[passed], size_of(events), *known)
            background = replace(background, rate=self.rate, control=sample)
        return Setup(self.method, background, self.budget, self.systematics)

    @cached_property
    def robust_setup(self) -> Setup:
        """The likelihood hunt over a smooth background, which gives `robust`."""
        if self.frees_shape and self.control is None:
            return self.requested_setup
        return Setup(LikelihoodHunt(self.method.posterior), self.smooth_background, self.budget, self.systematics)

    @property
    def quoted_setup(self) -> Setup:
        """The setup that gives the verdict. It has the requested method, and assumes no more than the user gave."""
        if self.control is not None or (self.is_given and not self.ignores_peaks):
            return self.requested_setup
        return self.robust_setup if self.has_likelihood else self.robust_setup._replace(method=self.method)

    @property
    def fitted_setup(self) -> Setup:
        """The likelihood hunt over the verdict's background, which checks that background for any method."""
        quoted = self.quoted_setup
        return quoted if self.has_likelihood else quoted._replace(method=self.robust_setup.method)

    @property
    def assumes_shape(self) -> bool:
        """Whether the requested setup takes a shape that nobody gave, and could take a smooth one."""
        return self.has_likelihood and not (self.is_given or self.frees_shape or self.control is not None)

    def smoothed(self) -> "Plan":
        return replace(self, frees_shape=True)

    @cached_property
    def tilted_setups(self) -> dict[float, Setup]:
        """Cross-checks of a background that nothing fits or calibrates."""
        if self.frees_shape or self.control is not None or (self.peaks and self.has_likelihood):
            return {}
        setup = self.requested_setup._replace(budget=replace(self.budget, thinning=4))
        backgrounds = {tilt: replace(setup.background, shape=self.shape.tilted(tilt)) for tilt in self.tilts}
        return {tilt: setup._replace(background=background) for tilt, background in backgrounds.items()}

    @property
    def systematics_in_words(self) -> str:
        return ", ".join(f"{name} {size:g}" for name, size in self.systematics) or "none"

    @property
    def recorded(self) -> dict[str, Any]:
        """The background's settings, for result.json."""
        return {
            "index": self.shape.index,
            "table": [list(row) for row in self.shape.table] or None,
            "shape": "smooth" if self.frees_shape else "fixed",
            "scale": None if len(self.detector.searched) > 1 else self.smooth_scale,
            "stated": self.is_given,
            "peaks": list(self.peaks),
            "control_events": None if self.weighted_control is None else size_of(self.weighted_control),
        }
