"""The Python interface. `hunt` is built on it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from paramhunt.analysis.settings import OPTIONS
from paramhunt.config import load_simulator
from paramhunt.errors import InputError, check_names, offering, unknown
from paramhunt.io.event_tables import Events
from paramhunt.io.paths import user_path
from paramhunt.moved import retired_names
from paramhunt.options import defaults, reading_of
from paramhunt.options import make_plan as make_plan  # a released path
from paramhunt.physics.detector import Detector
from paramhunt.physics.event_input import load_events
from paramhunt.user_classes import Trust, as_trust

if TYPE_CHECKING:
    from paramhunt.report.presentation import PresentedResult

__getattr__ = retired_names(__name__)


def _detector(detector: str | Detector | None) -> Detector:
    return load_simulator(defaults()["detector"]["name"] if detector is None else detector)


def read_events(
    path: Any,
    detector: str | Detector | None = None,
    *,
    columns: Mapping[str, str | None] | None = None,
    units: Mapping[str, str | None] | None = None,
    encoding: str | None = None,
    tree: str | None = None,
    smear: bool = False,
    seed: int = 0,
    max_events: int | None = None,
    z_offset: float | None = None,
    unweight: bool = False,
    missing_bins: str | None = None,
) -> Events:
    """Read a file's events as an (n, features) array, with `.ids`, `.level` and `.notes`.

    A histogram, which the detector "peak" reads, comes as the rows low, high, count.

    Args:
        path: A file in any format of docs/formats.md, a glob, a list of those, or a table in memory.
        detector: A name, or what `load_simulator` gives. The default serves every shipped one with its features.
        columns: The file's name for each of ours that it spells otherwise, as in {"E1": "e_lead", "id": "run"}.
        units: The units by dimension or by column, as in {"energy": "MeV"}, where the header names none.
        encoding: The encoding of a text file that is not Unicode.
        tree: The tree or histogram to read, in a ROOT file that has several.
        smear: Whether to apply the resolution of `detector` to truth-level events.
        seed: The seed of the smearing and the unweighting.
        max_events: A file with more is refused. With `unweight`, it counts the events that are kept.
        z_offset: Metres to add to the z of a generator's vertices.
        unweight: Whether to keep each event with a probability in proportion to its weight.
        missing_bins: Whether the bins that a table of HEPData omits or marks with "-" are "empty" or "blinded".

    Returns:
        The events in the detector's units, which for the ALP are GeV, metres and radians.

    Examples:
        ```python
        events = ph.read_events("examples/candidates.csv")  # (7, 10)
        ```
    """
    if smear and detector is None:
        raise InputError("smear=True needs a resolution. Pass detector=... too.")
    of_files = {"encoding": encoding, "tree": tree, "z_offset": z_offset, "missing_bins": missing_bins}
    reading = reading_of(columns, units, smear=smear, unweight=unweight, seed=seed, **of_files)
    return load_events(path, _detector(detector), reading, max_events)


def write_events(path: str | Path, events: ArrayLike, detector: str | Detector | None = None) -> None:
    """Write events to a file.

    Args:
        path: Its ending chooses the format.
        events: The events, with the shape (n, features) or in any form that `analyse` takes.
        detector: A name, or what `load_simulator` gives. The default serves every shipped one with its features.

    Examples:
        ```python
        ph.write_events("signal.csv", ph.load_simulator("poor").sample(100, mass=1.0))
        ```
    """
    chosen = _detector(detector)
    array, names = chosen.as_events(events), [feature.name for feature in chosen.features]
    chosen.write_events(user_path(path), [array], names, len(array))


def load_model(
    model: str | Path | Sequence[Any],
    detector: str | Detector | None = None,
    *,
    path: str | Path | None = None,
    store: str | Path | None = None,
    trust: Trust = (),
    search: Sequence[str] | str | None = None,
) -> Any:
    """Load a model by its kind and detector, shipped or from the store, or by its path.

    Args:
        model: "nre", "sharp", "eco", "eco_twin", "epo", "epo_sharp", "preselection", the `model.name` of a training,
            or the path of a model or of a training's folder. A list of those or of loaded models gives their
            ensemble, and so does the folder of a sweep.
        detector: A name, or what `load_simulator` gives. A model of another detector is refused.
        path: With a kind as `model`, the file to take it from.
        store: The folder of trained models.
        trust: The classes of your own, or their names, that the model's file may ask for.
        search: The names of the one, two or three parameters in which a signal is sought, if not the detector's.

    Returns:
        A `PosteriorModel` for "nre" and "sharp", a `Preselection`, or a `PairModel`.

    Examples:
        ```python
        sharp = ph.load_model("sharp", "poor")
        log_density = sharp.log_posterior(ph.read_events("examples/candidates.csv"))  # (7, len(sharp.grid))
        ```
    """
    from paramhunt.models.copies import own_copy
    from paramhunt.models.ensemble import ensemble_of
    from paramhunt.models.store import KINDS, SHIPPED_NAMES, find_model, is_name, open_model
    from paramhunt.models.trained import Model

    if not isinstance(model, str | Path):
        options: dict[str, Any] = {"store": store, "trust": trust, "search": search}
        members = [each if isinstance(each, Model) else load_model(each, detector, **options) for each in model]
        return own_copy(ensemble_of(members))
    chosen = load_simulator(detector).searching(search) if detector else None
    folder, trusted = Path(store) if store else None, as_trust(trust)
    if model in (*KINDS, *SHIPPED_NAMES) or (chosen and isinstance(model, str) and is_name(model, chosen, folder)):
        kinds = [str(model), *(["epo_sharp"] if model == "epo" else [])]
        if chosen is None and path is None:
            raise InputError(f"Say which detector the {model} model is for: load_model('{model}', detector='poor').")
        chosen = chosen or open_model(Path(str(path)), None, trusted).detector.searching(search)
        return own_copy(find_model(kinds, chosen, path or "auto", folder, trusted))
    if str(model).isidentifier() and not Path(model).exists():
        raise unknown("model", model, [*KINDS, *SHIPPED_NAMES, "a path"])
    if chosen is None and search is not None:
        chosen = open_model(Path(model), None, trusted).detector.searching(search)
    return own_copy(open_model(Path(model), chosen, trusted))


def analyse(
    events: Any,
    detector: str | Detector = "poor",
    method: str = "likelihood",
    mu_b: float | None = None,
    *,
    columns: Mapping[str, str | None] | None = None,
    units: Mapping[str, str | None] | None = None,
    search: Sequence[str] | str | None = None,
    **options: Any,
) -> "PresentedResult":
    """Hunt for an excess in `events`, as `combine` does in one channel. Later calls reuse the model and the toys.

    Args:
        events: An array with a column for each of the detector's features, in their order; or a DataFrame, Arrow
            table, dict, or structured or awkward array, whose columns are matched by name. "peak" also takes a
            histogram: the columns low, high and count, the pair from `np.histogram`, or any UHI histogram.
        detector: A name such as "poor", what `load_simulator` gives, or a simulator object.
        columns: The names of the columns, as in `read_events`, for the events and the control sample.
        units: The units of those columns, or of an array's, as in `read_events`.
        search: The one, two or three parameters in which a signal is sought. The default is the simulator's.
        method: "likelihood", "epo", "eco" or "bump".
        mu_b: The expected number of background events. Without it, the p-value is for the number seen. "weights"
            takes the sum of the control sample's weights. It counts the events before any preselection.
        mu_b_error: The standard deviation of `mu_b`.
        background_shape: "fixed", or "smooth" to let the likelihood hunt learn the shape from the events.
        background_scale: The narrowest structure of a smooth background, on the parameter's axis.
        background_index: The spectral index of a known background, as in dN/d ln m ∝ m^index.
        background_table: A known shape, as a file with the columns mass and dn_dm or dn_dlogm.
        background_events: A control sample of background events, or the path of its file.
        background_weight: The name of its column of weights, or an array of them. A column `weight` needs no mention.
        preselection: A model from `train("preselection")`, its path, or "latest". Only the events that pass it enter.
        background_peaks: Values of the parameter at which the background may have a peak of any size.
        mass: The only value of the searched parameter to test, or a list or dict with those of several. It must have
            been chosen without seeing the events.
        level: The confidence level of limits and exclusions.
        signal_error: The relative uncertainty of the signal's normalisation, which limits allow for.
        protons: The exposure, in protons on target. It turns on `exclusion` and `preferred`.
        luminosity: In 1/fb. With a `TableSimulator` that has `generated`, it turns on `cross_section_limit`.
        systematics: How far the real detector may differ, as in {"scale": 0.02, "resolution": 0.2}.
        tilts: Changes of the spectral index, for the cross-check in `tilted`.
        model: The method's model: "auto", "shipped", "latest", a kind, a path or a loaded model. A list of those is
            an ensemble.
        posterior: The posterior model where `model` does not name it, as for the mass with "eco".
        threshold: The mean pair score that an event needs to stay selected, for "eco" and "epo".
        n_bins: The number of bin edges of "bump".
        calibration: "auto" takes toys for few events and a formula for many; "toys" takes toys for many too.
        toys: The number of background toys.
        blocks: The number of independent pools of events that they come from.
        seed: The seed of the toys' random numbers.
        store: The folder of trained models.
        trust: The classes of your own, or their names, that a model's file may ask for.
        cache: A folder that keeps the toys. Without one they are kept in memory only.

    Returns:
        A `Result`, whose attributes are the fields of result.json in docs/formats.md. It has `summary()`,
        `plot()` and `write_report(path)`, and a notebook shows it as that report.

    Examples:
        ```python
        events = ph.load_simulator("ship").sample(6, mass=1.0)  # (6, 10)
        result = ph.analyse(events, "ship", mu_b=2, mu_b_error=0.5)
        print(result.verdict.text, result.mass["interval_68"])  # in GeV
        ```
    """
    from paramhunt.analysis.channel import ONLY
    from paramhunt.channels import combine
    from paramhunt.report.presentation import python_call

    check_names("option", options, OPTIONS)
    given = {"method": method, "mu_b": mu_b, "columns": columns, "units": units, "search": search, **options}
    with offering("columns", "units"):  # of the options that `read_events` has
        result = combine({ONLY: {"events": events}}, detector=detector, **given)
    result.call = python_call(load_simulator(detector), given)
    return result
