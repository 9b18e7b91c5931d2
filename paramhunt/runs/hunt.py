"""The `hunt` command."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from paramhunt import __version__
from paramhunt.analysis.channel import Member
from paramhunt.analysis.export.workspace import check_can_export
from paramhunt.analysis.methods.choice import max_events
from paramhunt.analysis.plan import Plan
from paramhunt.analysis.settings import HuntSettings
from paramhunt.analysis.shares import GivenShare
from paramhunt.api import read_events
from paramhunt.channel_detector import CommandDetector
from paramhunt.channels import FILES, READING, input_files, members_of, read_channels
from paramhunt.errors import InputError
from paramhunt.io.atomic import write_bytes, write_json, write_rows
from paramhunt.io.hepdata import require_hepdata, write_submission
from paramhunt.io.paths import file_list
from paramhunt.physics.event_input import most_rows
from paramhunt.physics.spectrum_input import as_hunted
from paramhunt.plots.style import save
from paramhunt.progress import progress, say
from paramhunt.random_streams import derive
from paramhunt.report.combination import PresentedCombination, combined
from paramhunt.report.pages import Picture, page
from paramhunt.report.presentation import PresentedResult
from paramhunt.report.summary import printable
from paramhunt.report.tables import result_tables
from paramhunt.runs.job import Job, Outcome

_TABLES = ("selection", "spectrum", "limit", "exclusion", "branching_limit", "preferred")  # that a hunt may write
_Result = PresentedResult | PresentedCombination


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


def _one_sample(job: Job) -> dict[str, Member]:
    config, control_files = job.config, job.config["background"]["events"]
    _check_outputs(job, file_list([*_files(config["events"]), *_files(control_files or config["events"])]))
    detector, reading = job.detector(), {key: config[key] for key in (*READING, "seed")}
    events = read_events(
        _files(config["events"]), detector, max_events=max_events(config["method"], detector), **reading
    )
    control = None
    if control_files is not None:
        reading["seed"] = derive(config["seed"], "control")  # or both files would be smeared alike
        control = read_events(_files(control_files), detector, max_events=most_rows(detector), **reading)
    models = config["model_choice"], config["posterior"]
    detector, events, control = as_hunted(detector, events, control, config["method"], models)
    settings = HuntSettings.from_config(config, background_events=control, store=job.store, cache=job.store / "cache")
    return {"events": Member(Plan.of(detector, settings), events, GivenShare.of(1))}


def _channels(job: Job) -> dict[str, Member]:
    """The command's keys are the defaults of every channel."""
    config, channels = job.config, read_channels(str(job.config["channels"]))
    _check_outputs(job, [path for key in FILES for _, path in input_files(channels, key)])
    settings = HuntSettings.from_config(config, store=job.store, cache=job.store / "cache")
    common = vars(settings) | {key: config[key] for key in (*READING, "search", "events")}
    common |= {"detector": CommandDetector(job.detector_arguments), "background_events": config["background"]["events"]}
    return members_of(channels, common)


def _make_toys(job: Job, members: Mapping[str, Member]) -> Outcome:
    ((plan, events, _), *others), toys = members.values(), job.config["toys"]
    if others:
        raise InputError("The toys of several channels cannot be shared out among jobs. Leave out toys.job.")
    made = plan.make_toys(events, toys["job"], toys["jobs"])
    return Outcome(
        f"{made} blocks of toys are in {plan.budget.cache}. The same command without toys.job merges all jobs'."
    )


def _write_tables(job: Job, result: _Result) -> None:
    write_json(job.folder / "result.json", result.to_dict())
    if (rows := result.selection()) is not None:
        write_rows(job.folder / "selection.csv", rows, () if rows else ["event", "selected", "unusual"])
    write_rows(job.folder / "spectrum.csv", result.spectrum())
    tables = list(result_tables(result))
    for table in tables:
        write_rows(job.folder / f"{table.name}.csv", table.rows)
    if job.config["hepdata"]:
        write_submission(job.folder, f"paramhunt {__version__}, detector {result.detector}", tables)


def _write_report(job: Job, result: _Result) -> None:
    """The figures, each in a file and all in the page."""
    pictures = []
    for name, drawing in progress(result.figures().items(), "figures"):
        formats = ("png", "pdf") if drawing.for_a_paper else ("png",)
        path = save(drawing.draw(), job.folder / name, formats, drawing.dpi)
        job.tracker.image(path)
        pictures.append(Picture(drawing.title, drawing.caption, path.read_bytes(), drawing.dpi))
    write_bytes(job.folder / "report.html", page("hunt.html", result.page_content(pictures, job.command)).encode())
    job.tracker.page(job.folder / "report.html")


def run(job: Job) -> Outcome:
    config = job.config
    if config["events"] is None and config.get("channels") is None:
        raise InputError("No events were given. Name their file: paramhunt hunt events=FILE detector=poor")
    members = _one_sample(job) if config.get("channels") is None else _channels(job)
    if (for_pyhf := config.get("pyhf")) is not None:
        check_can_export([member.plan for member in members.values()], for_pyhf)
    if config["toys"]["job"] is not None:
        return _make_toys(job, members)
    job.tracker.start(job.run_name("hunt"))
    result = combined(members)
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
