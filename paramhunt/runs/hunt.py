"""The `hunt` command."""

from typing import Any

from paramhunt import __version__
from paramhunt.analysis.channel import ONLY, Channel
from paramhunt.analysis.export.workspace import check_can_export
from paramhunt.analysis.settings import HuntSettings
from paramhunt.channel_detector import CommandDetector
from paramhunt.channel_file import read_channels
from paramhunt.channels import channels_of
from paramhunt.errors import InputError
from paramhunt.io.atomic import check_is_no_input, write_bytes, write_json, write_rows
from paramhunt.io.hepdata import require_hepdata, write_submission
from paramhunt.options import READING
from paramhunt.progress import progress, say
from paramhunt.report.brief import brief, workspace_notice
from paramhunt.report.presentation import PresentedResult
from paramhunt.report.summary import printable
from paramhunt.report.tables import result_tables
from paramhunt.runs.job import Job, Outcome
from paramhunt.user_classes import as_trust

# The tables that a hunt may write.
_TABLES = ("selection", "spectrum", "limit", "cross_section", "exclusion", "branching_limit", "preferred")


def _files(given: object) -> list[str]:
    """Hydra reads a name such as 2026 as a number."""
    names = [str(name) for name in (given if isinstance(given, list) else [given])]
    if not names:
        raise InputError("The list of event files is empty. Name at least one.")
    return names


def _check_hepdata(job: Job) -> None:
    config = job.config
    if config["hepdata"]:
        if config["method"] != "likelihood" and config["protons"] is None and config.get("luminosity") is None:
            raise InputError(
                f"method={config['method']} gives no limits for HEPData. Use method=likelihood, or give protons."
            )
        require_hepdata()


def _channels(job: Job) -> list[Channel]:
    """The command's keys are the defaults of every channel. Without a file of channels, they describe the only one."""
    config = job.config
    given = {"events": config["events"], "background_events": config["background"]["events"]}
    files = {key: _files(names) for key, names in given.items() if names is not None}
    detector: object
    if config.get("channels") is None:
        channels, detector = {ONLY: dict[str, Any]()}, job.detector()
    else:
        channels = read_channels(str(config["channels"]), as_trust(config.get("trust")))
        detector = CommandDetector(job.detector_arguments)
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
    from paramhunt.plots.style import save  # Matplotlib is slow to import, and must not delay the verdict
    from paramhunt.report.hunt_page import hunt_report
    from paramhunt.report.pages import Picture, page

    pictures = []
    for name, drawing in progress(result.figures().items(), "figures"):
        formats = ("png", "pdf") if drawing.for_a_paper else ("png",)
        path = save(drawing.draw(), job.folder / name, formats, drawing.dpi)
        job.tracker.image(path)
        pictures.append(Picture(drawing.title, drawing.caption, path.read_bytes(), drawing.dpi))
    write_bytes(job.folder / "report.html", page("hunt.html", hunt_report(result, pictures, job.command)).encode())
    job.tracker.page(job.folder / "report.html")


def _metrics(result: PresentedResult) -> dict[str, float]:
    """The verdict's numbers come first. The others are those of the result's fields with the same names."""
    verdict = result.verdict
    metrics = {"verdict_significance": verdict.significance, "verdict_p_value": verdict.p_value}
    metrics |= {"verdict_is_bound": 1.0} if verdict.p_value_is_bound else {}
    metrics |= {"verdict_mass": result.excesses[0]["mass"]} if result.excesses else {}
    metrics = metrics if result.has_fit else {}
    metrics |= {"p_value": result.p_value, "significance": result.significance}
    return metrics | {"robust_significance": result.robust["significance"]}


def run(job: Job) -> Outcome:
    config = job.config
    if config["events"] is None and config.get("channels") is None:
        raise InputError("No events were given. Name their file: paramhunt hunt events=FILE detector=poor")
    _check_hepdata(job)
    result = PresentedResult.of(_channels(job))
    for name in _TABLES:  # before any work
        check_is_no_input(job.folder / f"{name}.csv")
    if (for_pyhf := config.get("pyhf")) is not None:
        check_can_export([channel.plan for channel in result.inputs], for_pyhf)
    if config["toys"]["job"] is not None:
        made, cache = result.make_toys(config["toys"]["job"], config["toys"]["jobs"]), job.store / "cache"
        if not made:
            return Outcome("This job has no toys to make. The formula needs none, and permutations are not shared out.")
        return Outcome(f"{made} blocks of toys are in {cache}. The same command without toys.job merges all jobs'.")
    job.tracker.start(job.run_name("hunt"))
    say(printable(result.verdict.text))  # the limits and the warnings take longer
    say(brief(result))
    _write_tables(job, result)
    _write_report(job, result)
    write_bytes(job.folder / "summary.txt", f"{result.summary()}\n".encode())
    lines = [f"Report: {job.folder / 'report.html'}"]
    if for_pyhf is not None:  # last, since a background that does not fit is refused
        write_json(job.folder / "workspace.json", result.to_pyhf(for_pyhf))
        lines.append(f"Workspace: {job.folder / 'workspace.json'}. {workspace_notice(result, for_pyhf)}")
    job.tracker.summary({"verdict": result.claim, "headline": result.headline})
    return Outcome("\n".join(lines), _metrics(result), verdict=result.claim)
