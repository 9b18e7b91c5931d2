"""The `hunt` command."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from paramhunt import __version__
from paramhunt.analysis.channel import ONLY, Channel
from paramhunt.analysis.export.workspace import check_can_export
from paramhunt.analysis.settings import HuntSettings
from paramhunt.channel_detector import CommandDetector
from paramhunt.channels import FILES, channels_of, input_files, read_channels
from paramhunt.errors import InputError
from paramhunt.io.atomic import write_bytes, write_json, write_rows
from paramhunt.io.hepdata import require_hepdata, write_submission
from paramhunt.io.paths import file_list
from paramhunt.options import READING
from paramhunt.plots.style import save
from paramhunt.progress import progress, say
from paramhunt.report.hunt_page import hunt_report
from paramhunt.report.pages import Picture, page
from paramhunt.report.presentation import PresentedResult
from paramhunt.report.summary import printable
from paramhunt.report.tables import result_tables
from paramhunt.runs.job import Job, Outcome

_TABLES = ("selection", "spectrum", "limit", "exclusion", "branching_limit", "preferred")  # that a hunt may write


def _files(given: object) -> list[str]:
    """Hydra reads a name such as 2026 as a number."""
    names = [str(name) for name in (given if isinstance(given, list) else [given])]
    if not names:
        raise InputError("The list of event files is empty. Name at least one.")
    return names


def _check_outputs(job: Job, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, what could not be written."""
    config = job.config
    if config["hepdata"]:
        if config["method"] != "likelihood" and config["protons"] is None:
            raise InputError(
                f"method={config['method']} gives no limits for HEPData. Use method=likelihood, or give protons."
            )
        require_hepdata()
    outputs = {job.folder.resolve() / f"{name}.csv" for name in _TABLES}
    if clash := outputs & {path.resolve() for path in inputs}:
        raise InputError(f"The hunt would write over its input {clash.pop()}. Choose another hydra.run.dir.")


def _channels(job: Job) -> list[Channel]:
    """The command's keys are the defaults of every channel. Without a file of channels, they describe the only one."""
    config = job.config
    given = {"events": config["events"], "background_events": config["background"]["events"]}
    files = {key: _files(names) for key, names in given.items() if names is not None}
    detector: object
    if config.get("channels") is None:
        channels, detector = {ONLY: dict[str, Any]()}, job.detector()
    else:
        channels, detector = read_channels(str(config["channels"])), CommandDetector(job.detector_arguments)
    of_channels = [path for key in FILES for _, path in input_files(channels, key)]
    _check_outputs(job, [*of_channels, *(path for names in files.values() for path in file_list(names))])
    settings = HuntSettings.from_config(config, store=job.store, cache=job.store / "cache")
    of_reading = {key: config.get(key) for key in (*READING, "search")}
    return channels_of(channels, vars(settings) | of_reading | files | {"detector": detector})


def _write_tables(job: Job, result: PresentedResult) -> None:
    write_json(job.folder / "result.json", result.to_dict())
    if (rows := result.selection()) is not None:
        write_rows(job.folder / "selection.csv", rows, () if rows else ["event", "selected", "unusual"])
    write_rows(job.folder / "spectrum.csv", result.spectrum())
    tables = list(result_tables(result))
    for table in tables:
        write_rows(job.folder / f"{table.name}.csv", table.rows)
    if job.config["hepdata"]:
        write_submission(job.folder, f"paramhunt {__version__}, detector {result.detector}", tables)


def _write_report(job: Job, result: PresentedResult) -> None:
    """The figures, each in a file and all in the page."""
    pictures = []
    for name, drawing in progress(result.figures().items(), "figures"):
        formats = ("png", "pdf") if drawing.for_a_paper else ("png",)
        path = save(drawing.draw(), job.folder / name, formats, drawing.dpi)
        job.tracker.image(path)
        pictures.append(Picture(drawing.title, drawing.caption, path.read_bytes(), drawing.dpi))
    write_bytes(job.folder / "report.html", page("hunt.html", hunt_report(result, pictures, job.command)).encode())
    job.tracker.page(job.folder / "report.html")


def run(job: Job) -> Outcome:
    config = job.config
    if config["events"] is None and config.get("channels") is None:
        raise InputError("No events were given. Name their file: paramhunt hunt events=FILE detector=poor")
    result = PresentedResult.of(_channels(job))
    if (for_pyhf := config.get("pyhf")) is not None:
        check_can_export([channel.plan for channel in result.inputs], for_pyhf)
    if config["toys"]["job"] is not None:
        made, cache = result.make_toys(config["toys"]["job"], config["toys"]["jobs"]), job.store / "cache"
        if not made:
            return Outcome("This job has no toys to make. The formula needs none, and permutations are not shared out.")
        return Outcome(f"{made} blocks of toys are in {cache}. The same command without toys.job merges all jobs'.")
    job.tracker.start(job.run_name("hunt"))
    say(f"\n{printable(result.verdict.text)}")  # the limits and the figures take much longer
    _write_tables(job, result)
    _write_report(job, result)
    text = result.summary()
    write_bytes(job.folder / "summary.txt", f"{text}\n".encode())
    if for_pyhf is not None:  # last, since a background that does not fit is refused
        write_json(job.folder / "workspace.json", result.to_pyhf(for_pyhf))
    significance = result.verdict.significance
    job.tracker.summary({"verdict": result.claim, "headline": result.headline, "verdict_significance": significance})
    metrics = {"p_value": result.p_value, "significance": result.significance}
    metrics["robust_significance"] = result.robust["significance"]
    rest = text.partition("\n\n")[2]
    return Outcome(f"{rest}\n\nReport: {job.folder / 'report.html'}", metrics)
