"""A control sample: background events that calibrate the test and teach the likelihood hunt its background."""

from dataclasses import dataclass, field

import numpy as np

from paramhunt.analysis import histograms
from paramhunt.analysis.backgrounds.prediction import Prediction
from paramhunt.analysis.backgrounds.weights import Strata, stratified
from paramhunt.analysis.diagnostics.found_peaks import find_peaks
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.model.smooth_factor import Factor
from paramhunt.analysis.shape import Shape
from paramhunt.errors import InputError
from paramhunt.io.counted import counted, size_of
from paramhunt.io.event_tables import Events
from paramhunt.io.weights import are_unequal
from paramhunt.models.trained import PosteriorModel
from paramhunt.physics.background_rows import identities, lots, weights_of
from paramhunt.physics.detector import Detector
from paramhunt.physics.spectrum_input import MOST_VALUES, as_rows
from paramhunt.quantities import Array

MAX_CONTROL = {"likelihood": 20_000, "epo": 2000, "eco": 2000, "bump": 200_000}
_MOST_JOINT = 4000  # for the likelihood hunt in several parameters, where an event takes six times the memory or more


@dataclass(frozen=True, eq=False)
class ControlSample:
    rows: Array  # that pass the veto, as the test takes them
    events: Array  # the same with their weights, which give the shape
    size: int  # their effective number, before the veto
    factor: Factor  # of the smooth fit that learns its shape
    peaks: tuple[float, ...]  # that this fit knows of
    strata: Strata = field(default_factory=Strata)
    prediction: Prediction | None = None

    @property
    def is_weighted(self) -> bool:
        return self.strata != Strata()


def control_in_range(control: Events, detector: Detector) -> Events:
    """Return the events in the searched range that have any weight."""
    inside, notes = detector.in_range(control), list(control.notes)
    if not inside.any():
        raise InputError("The control sample has no events in range. Check its units, or leave out background.events.")
    if lost := size_of(control) - size_of(control[inside]):
        notes.append(f"Dropped {lost} control events, which lie outside the range.")
    if control.level == "truth":
        notes.append("The control events are truth-level, and were not smeared.")
    events = chosen_rows(control, inside & (weights_of(control) != 0))
    events.notes = notes
    return events


def chosen_rows(sample: Events, which: Array) -> Events:
    """Return the rows of a mask, with their weights or their counts."""
    if histograms.is_binned(sample):
        rows: Events = counted(np.asarray(sample)[which], sample.counts[which])
    else:
        rows = Events.of(np.asarray(sample)[which], None, sample.level, weights=weights_of(sample)[which])
    rows.notes = sample.notes
    return rows


def usable_control(control: Events, detector: Detector, method: str, seed: int) -> Events:
    """Return the events in range, or a random part of them if they are more than the method can take.

    That part favours heavy rows, and raises the weights of the light ones so that it stands for all: priority sampling.
    """
    events, most = control_in_range(control, detector), MAX_CONTROL[method]
    if method == "likelihood":
        most = _MOST_JOINT if len(detector.searched) > 1 else MOST_VALUES if detector.offers.values else most
    if histograms.is_binned(events) or len(events) <= most:
        return events
    weights = weights_of(events)
    priorities = np.abs(weights) / lots(identities(events, seed))
    *order, first_left_out = np.argsort(-priorities)[: most + 1]
    raised = np.sign(weights) * np.abs(weights).clip(priorities[first_left_out])
    note = f"A random {most} of the {len(events)} control events were used, the most for method={method}."
    return Events.of(np.asarray(events)[order], None, events.level, [*events.notes, note], raised[order])


def control_rows(control: Events, model: PosteriorModel, method: str, seed: int) -> tuple[Events, Strata]:
    """Return rows of one weight in each stratum, which stand for a control sample in a hunt by this method."""
    usable = usable_control(control, model.detector, method, seed)
    if histograms.is_binned(usable):
        return usable, Strata()
    rows, strata = np.asarray(usable), Strata()
    if are_unequal(usable.weights):
        rows, strata = stratified(model, rows, weights_of(usable))
    events = Events.of(rows, None, usable.level, usable.notes)
    return as_rows(events, model.detector) if method == "likelihood" else events, strata


def learn_shape(smooth: ChannelModel, events: Array) -> Shape:
    """Fit a smooth shape to background events, with a narrow peak wherever they show one."""
    scan = find_peaks(smooth, events).rest
    return scan.channel.shape(scan.background_fit.alone.shares[0])
