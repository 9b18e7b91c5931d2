"""A result's limits and contours as flat tables, for CSV files and HEPData."""

from collections.abc import Iterator
from itertools import product

from paramhunt.analysis.fields import Band, CrossSectionLimit, Exclusion, Preferred, UpperLimit
from paramhunt.analysis.result import Result
from paramhunt.io.hepdata import Published
from paramhunt.physics.exposure import Exposure
from paramhunt.quantities import Parameter
from paramhunt.report.verdict import luminosity_in_words, systematics_in_words
from paramhunt.search_space import SearchSpace


def qualifiers(level: float, exposure: Exposure | None) -> list[tuple[str, str]]:
    """What a reader of HEPData needs beside each number."""
    found = [("CL", f"{100 * level:g}%")]
    if exposure and not exposure.is_luminosity:
        found.append(("Protons on target", f"{exposure.protons:g}"))
        found += [("Model", exposure.model.description)] if exposure.model else []
    return found


def _rows(columns: dict[str, list]) -> list[dict[str, object]]:
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _yields(limit: UpperLimit, space: SearchSpace, background: str) -> Published:
    columns = {"observed": limit["observed"], "any_background": limit["any_background"]}
    columns |= {f"expected_{deviations}": values for deviations, values in limit["expected"].items()}
    description = f"{100 * limit['level']:g}% CL upper limits on the signal events. Background: {background}."
    axes = limit.get("axes", {space.parameters[0].name: limit["mass"]})
    places = dict(zip(axes, map(list, zip(*product(*axes.values()), strict=True)), strict=True))
    rows = [row | {"background": background} for row in _rows({**places, **columns})]
    return Published(
        "limit", description, rows, {prior.name: prior.unit for prior in space.parameters}, dict.fromkeys(columns, "")
    )


def _cross_sections(limit: CrossSectionLimit, result: Result) -> Published:
    parameters, rows = result.experiment.parameters, []
    for curve in limit["by_second"] or [limit]:
        columns = {"observed": curve["observed"]} | {
            f"expected_{band}": values for band, values in curve["expected"].items()
        }
        seconds = {parameter.name: [curve["value"]] * len(curve["mass"]) for parameter in parameters[1:]}
        rows += _rows({parameters[0].name: curve["mass"], **seconds, **columns})
    description = (
        f"{100 * limit['level']:g}% CL upper limits on the cross-section of the simulated process, for a luminosity of "
        f"{luminosity_in_words(result)}. Background: {result.limit_background}."
    )
    places = {parameter.name: parameter.unit for parameter in parameters}
    return Published("cross_section", description, rows, places, dict.fromkeys(columns, "fb"), "SIG")


def _couplings(exclusion: Exclusion, first: Parameter, coupling: Parameter, conditions: str) -> Published:
    bands: dict[str, Band] = {"observed": exclusion, "any_background": exclusion["any_background"]}
    bands |= {f"expected_{deviations}": edges for deviations, edges in exclusion["expected"].items()}
    columns: dict[str, list[float | None]] = {}
    for name, edges in bands.items():
        columns |= {f"{name}_low": edges["coupling_low"], f"{name}_high": edges["coupling_high"]}
    rows = _rows({first.name: exclusion["mass"], **columns})
    description = f"The edges of the excluded band of {coupling.name}. {conditions}"
    return Published(
        "exclusion", description, rows, {first.name: first.unit}, dict.fromkeys(columns, coupling.unit), "COUPLING"
    )


def _branching(exclusion: Exclusion, parameters: tuple[Parameter, ...], conditions: str) -> Published:
    limit = exclusion["branching_limit"]
    axes = [exclusion["mass"]] if limit["second"] is None else [exclusion["mass"], limit["second"]]
    places = dict(zip(parameters, zip(*product(*axes), strict=True), strict=False))
    planes = {"observed": limit["observed"], "expected": limit["expected"], "any_background": limit["any_background"]}
    columns = {name: [value for row in plane for value in row] for name, plane in planes.items()}
    rows = _rows({parameter.name: list(values) for parameter, values in places.items()} | columns)
    units = {parameter.name: parameter.unit for parameter in places}
    description = f"Upper limits on {limit['quantity']}. {conditions}"
    return Published("branching_limit", description, rows, units, dict.fromkeys(columns, ""), "BR")


def _preferred(preferred: Preferred, first: Parameter, coupling: Parameter) -> Published:
    rows = [
        {"level": level, first.name: mass, "coupling_low": low, "coupling_high": high}
        for level, region in ((0.68, preferred["region_68"]), (0.95, preferred["region_95"]))
        for mass, low, high in zip(region["mass"], region["coupling_low"], region["coupling_high"], strict=True)
    ]
    edges = dict.fromkeys(("coupling_low", "coupling_high"), coupling.unit)
    places = {"level": "", first.name: first.unit}
    return Published("preferred", f"The preferred {coupling.name}.", rows, places, edges, "COUPLING")


def _tables(result: Result) -> Iterator[Published]:
    first, model, exclusion = result.experiment.parameter, result.experiment.offers.coupling_model, result.exclusion
    if result.upper_limit:
        yield _yields(result.upper_limit, result.space, result.limit_background)
    if result.cross_section_limit:
        yield _cross_sections(result.cross_section_limit, result)
    if exclusion is None:
        return
    conditions = (
        f"{100 * exclusion['level']:g}% CL, {exclusion['protons']:g} protons, signal normalisation "
        f"+-{exclusion['signal_error']:.0%}. Background: {exclusion['background']}."
    )
    yield _branching(exclusion, result.experiment.parameters, conditions)
    if model:
        yield _couplings(exclusion, first, model.coupling, f"{model.description}. {conditions}")
        if result.preferred:
            yield _preferred(result.preferred, first, model.coupling)


def result_tables(result: Result) -> Iterator[Published]:
    level, *others = qualifiers(result.limits.options.level, result.limits.options.exposure)
    others += [("Detector", result.detector), ("Systematics", systematics_in_words(result))]
    for table in _tables(result):  # the preferred region has its levels in a column
        yield table._replace(qualifiers=others if "level" in table.independent else [level, *others])
