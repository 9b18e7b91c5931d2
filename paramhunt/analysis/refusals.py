"""The combinations of a detector and a hunt's settings that have no right answer."""

from paramhunt.analysis.settings import HuntSettings
from paramhunt.errors import InputError
from paramhunt.physics.detector import Detector
from paramhunt.physics.search import as_argument
from paramhunt.stats.intervals import FULL_WIDTH


def check_joint_search(detector: Detector, settings: HuntSettings) -> None:
    """Refuse the options that have no meaning yet in several parameters."""
    refused = {
        "background.peaks": (len(settings.background_peaks), "a peak would be a ridge of unknown shape"),
        "background.scale": (settings.background_scale is not None, "it is a length along one parameter"),
        "preselection": (settings.preselection is not None, "a cut's efficiency is followed along one parameter"),
        "protons": (settings.protons is not None, "limits on couplings are found along the mass"),
        "background.shape=smooth together with background.events": (
            settings.background_shape == "smooth" and settings.background_events is not None,
            "data that differ from their control sample need the formula for one parameter",
        ),
    }
    for option, (is_given, reason) in refused.items():
        if is_given and len(detector.searched) > 1:
            raise InputError(
                f"{option} has no meaning yet with {as_argument(detector.search)}, since {reason}. "
                f"Leave it out, or give {as_argument(detector.in_first.search)}."
            )


def check_preselection(detector: Detector, settings: HuntSettings) -> None:
    """Refuse what a cut would make wrong."""
    control = settings.background_events
    if detector.offers.values:
        raise InputError("A preselection needs other features than the measured value. Leave out preselection.")
    if control is None and (settings.background_is_stated or settings.mu_b is not None):
        raise InputError(
            "A preselection changes the background's shape and rate, so background.index, background.table and mu_b "
            "no longer hold. Give the sample as background.events, or leave those out."
        )
    if control is not None and control.level == "smeared":
        raise InputError(
            "Smearing hides which rows trained the preselection. Smear the background sample once and save it, and "
            "train and hunt with that file and smear=false."
        )


def check_line_width(detector: Detector) -> None:
    values, parameter = detector.offers.values, detector.parameter
    if values is None or FULL_WIDTH * values.resolution(values.cells.mean(axis=1)).min() <= parameter.span:
        return
    remedy = f"Give it in the range's unit{f', {parameter.unit}' if parameter.unit else ''}"
    if parameter.log:
        remedy = (
            "It is a fraction of the value, so 1.5% is 0.015. For one in the range's unit, give detector.relative=false"
        )
    raise InputError(
        f"With detector.resolution={detector.config.get('resolution')}, a peak is wider than the whole range from "
        f"{parameter.low:g} to {parameter.high:g}. The resolution's unit may be wrong. {remedy}."
    )
