"""A control sample: background events that calibrate the test and teach the likelihood hunt its background."""

from dataclasses import dataclass

import numpy as np

from paramhunt.analysis import histograms
from paramhunt.analysis.diagnostics.found_peaks import find_peaks
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.model.smooth_factor import Factor
from paramhunt.analysis.shape import Shape
from paramhunt.errors import InputError
from paramhunt.io.counted import size_of
from paramhunt.io.event_tables import Events
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array
from paramhunt.random_streams import derive

MAX_CONTROL = {"likelihood": 20_000, "epo": 2000, "eco": 2000, "bump": 200_000}
_MOST_JOINT = 4000  # for the likelihood hunt in several parameters, where an event takes six times the memory or more


@dataclass(frozen=True, eq=False)
class ControlSample:
    events: Array  # that pass the veto
    size: int  # before the veto
    factor: Factor  # of the smooth fit that learns its shape
    peaks: tuple[float, ...]  # that this fit knows of


def usable_control(control: Events, detector: Detector, method: str, seed: int) -> Events:
    """Return the events in range, or a random part of them if they are more than the method can take."""
    events, notes, most = control[detector.in_range(control)], list(control.notes), MAX_CONTROL[method]
    if len(detector.searched) > 1 and method == "likelihood":
        most = _MOST_JOINT
    if not len(events):
        raise InputError("The control sample has no events in range. Check its units, or leave out background.events.")
    if lost := size_of(control) - size_of(events):
        notes.append(f"Dropped {lost} control events, which lie outside the range.")
    if control.level == "truth":
        notes.append("The control events are truth-level, and were not smeared.")
    if histograms.is_binned(events):
        events.notes = notes
        return events
    if len(events) > most:
        notes.append(f"A random {most} of the {len(events)} control events were used, the most for method={method}.")
        events = np.random.default_rng(derive(seed, "control")).permutation(events)[:most]
    return Events.of(events, None, control.level, notes)


def learn_shape(smooth: ChannelModel, events: Array) -> Shape:
    """Fit a smooth shape to background events, with a narrow peak wherever they show one."""
    scan = find_peaks(smooth, events).rest
    return scan.channel.shape(scan.background_fit.alone.shares[0])
