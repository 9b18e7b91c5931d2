"""Each inner sample is left out in turn, and a network that never saw it must measure its mass."""

from collections.abc import Callable

from paramhunt.errors import InputError
from paramhunt.models.trained import Model
from paramhunt.physics.detector import Detector
from paramhunt.progress import progress
from paramhunt.studies.workbench import Rows
from paramhunt.training.interpolation import leave_out


def run(detector: Detector, method: str, train: Callable[[Detector], Model]) -> Rows:
    """Return a row for each sample. Its bias and its resolution are in the parameter's unit."""
    samples, parameter, rows = detector.offers.samples, detector.parameter, []
    if samples is None or not samples.inner_places:
        raise InputError("study=interpolation needs samples at three masses or more. Give them with detector=samples.")
    for place in progress(samples.inner_places, "left-out samples"):
        per_axis = float(parameter.from_axis(place + 1e-6) - parameter.from_axis(place)) / 1e-6
        for found in leave_out(detector, [place], train):
            on_axis = {"bias": found["bias"], "bias_error": found["bias_error"], "resolution": found["resolution"]}
            in_units = {name: value * per_axis for name, value in on_axis.items()}
            rows.append({"detector": detector.name, "method": method, **found, **in_units})
    return rows
