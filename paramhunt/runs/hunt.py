"""The `hunt` command."""

from paramhunt import __version__
from paramhunt.analysis.methods.choice import max_events
from paramhunt.analysis.plan import Plan
from paramhunt.analysis.result import Result
from paramhunt.analysis.settings import HuntSettings
from paramhunt.api import read_events
from paramhunt.errors import InputError
from paramhunt.io.atomic import write_bytes, write_json, write_rows
from paramhunt.io.hepdata import require_hepdata, write_submission
from paramhunt.io.paths import file_list
from paramhunt.physics.event_input import most_rows
from paramhunt.physics.spectrum_input import as_hunted
from paramhunt.plots.style import save
from paramhunt.progress import progress, say
from paramhunt.random_streams import derive
from paramhunt.report.figures import result_figures
from paramhunt.report.hunt_page import hunt_report
from paramhunt.report.pages import Picture, page
from paramhunt.report.presentation import PresentedResult
from paramhunt.report.summary import printable, summarise
from paramhunt.report.tables import result_tables
from paramhunt.report.verdict import headline, verdict
from paramhunt.runs.job import Job, Outcome

_TABLES = ("selection", "limit", "exclusion", "branching_limit", "preferred")  # that a hunt may write
_READING = ("columns", "units", "encoding", "tree", "z_offset", "smear", "unweight", "seed")


def _files(given: object) -> list[str]:
    """Hydra reads a name such as 2026 as a number."""
    names = [str(name) for name in (given if isinstance(given, list) else [given])]
    if not names:
        raise InputError("The list of event files is empty. Name at least one.")
    return names


def _write(job: Job, result: PresentedResult) -> None:
    write_json(job.folder / "result.json", result.to_dict())
    if result.selected is None:
        return
    selected, unusual, vetoed = set(result.selected), set(result.unusual or ()), set(result.vetoed or ())
    optional = {"id": result.event_ids, "signal_probability": result.signal_probability}
    rows = [
        {"event": row + 1, "selected": row + 1 in selected, "unusual": row + 1 in unusual}
        | {name: values[row] for name, values in optional.items() if values}
        | {"vetoed": row + 1 in vetoed}
        for row in (result.in_range - 1).tolist()
    ]
    write_rows(job.folder / "selection.csv", rows, ["event", "selected", "unusual"])


def _write_limits(job: Job, result: Result) -> None:
    tables, detector = list(result_tables(result)), result.experiment
    for table in tables:
        write_rows(job.folder / f"{table.name}.csv", table.rows)
    if job.config["hepdata"]:
        write_submission(job.folder, f"paramhunt {__version__}, detector {detector.name}", tables)


def _write_report(job: Job, result: Result) -> None:
    """The figures, each in a file and all in the page."""
    pictures = []
    for name, drawing in progress(result_figures(result).items(), "figures"):
        formats = ("png", "pdf") if drawing.for_a_paper else ("png",)
        path = save(drawing.draw(), job.folder / name, formats, drawing.dpi)
        job.tracker.image(path)
        pictures.append(Picture(drawing.title, drawing.caption, path.read_bytes(), drawing.dpi))
    write_bytes(job.folder / "report.html", page("hunt.html", hunt_report(result, pictures, job.command)).encode())
    job.tracker.page(job.folder / "report.html")


def run(job: Job) -> Outcome:
    config, toys = job.config, job.config["toys"]
    if config["events"] is None:
        raise InputError("No events were given. Name their file: paramhunt hunt events=FILE detector=poor")
    if config["hepdata"]:
        if config["method"] != "likelihood" and config["protons"] is None:
            raise InputError(
                f"method={config['method']} gives no limits for HEPData. Use method=likelihood, or give protons."
            )
        require_hepdata()
    inputs = [*_files(config["events"]), *_files(config["background"]["events"] or config["events"])]
    outputs = {job.folder.resolve() / f"{name}.csv" for name in _TABLES}
    if clash := outputs & {path.resolve() for path in file_list(inputs)}:
        raise InputError(f"The hunt would write over its input {clash.pop()}. Choose another hydra.run.dir.")
    detector = job.detector()
    reading = {key: config[key] for key in _READING}
    events = read_events(
        _files(config["events"]), detector, max_events=max_events(config["method"], detector), **reading
    )
    control = None
    if config["background"]["events"] is not None:
        reading["seed"] = derive(config["seed"], "control")  # or both files would be smeared alike
        control = read_events(
            _files(config["background"]["events"]), detector, max_events=most_rows(detector), **reading
        )
    models = config["model_choice"], config["posterior"]
    detector, events, control = as_hunted(detector, events, control, config["method"], models)
    settings = HuntSettings.from_config(config, background_events=control, store=job.store, cache=job.store / "cache")
    plan = Plan.of(detector, settings)
    if toys["job"] is not None:
        made = plan.make_toys(events, toys["job"], toys["jobs"])
        return Outcome(
            f"{made} blocks of toys are in {plan.budget.cache}. The same command without toys.job merges all jobs'."
        )
    job.tracker.start(job.run_name("hunt"))
    result = PresentedResult(plan, events, events.ids, events.level, events.notes)
    say(f"\n{printable(result.verdict.text)}")  # the limits and the figures take much longer
    _write(job, result)
    _write_limits(job, result)
    _write_report(job, result)
    text = summarise(result)
    write_bytes(job.folder / "summary.txt", f"{text}\n".encode())
    job.tracker.summary(
        {"verdict": verdict(result), "headline": headline(result), "verdict_significance": result.verdict.significance}
    )
    metrics = {"p_value": result.p_value, "significance": result.significance}
    metrics["robust_significance"] = result.robust["significance"]
    rest = text.partition("\n\n")[2]
    return Outcome(f"{rest}\n\nReport: {job.folder / 'report.html'}", metrics)
