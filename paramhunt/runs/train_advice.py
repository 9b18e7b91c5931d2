"""What a training says of how to use its model."""

import shlex
from pathlib import Path

from paramhunt.models.file import own_classes
from paramhunt.models.kinds import task_of
from paramhunt.models.store import MissingModelError, find_model, model_choice, store_arguments
from paramhunt.models.trained import Model, PairModel, Preselection
from paramhunt.runs.job import Job
from paramhunt.training.cut import USUAL_BACKGROUND
from paramhunt.user_classes import as_trust

POSTERIORS = ("nre", "sharp")
# The arguments of a preselection's training that its hunt needs too
_OF_A_SAMPLE = ("background.", "mu_b=", "columns.", "units.", "encoding=", "tree=", "store=")


def _cut_in_words(model: Preselection) -> str:
    cut = model.info["cut"]
    over = f"{cut['mu_b'] or USUAL_BACKGROUND:.3g} background events"
    over += "; give mu_b if you expect far more or fewer" * (cut["mu_b"] is None)
    if not model.cuts:
        return f"It keeps all events, since no cut adds a tenth to what the mass alone gives over {over}."
    gain = f" A hunt should need {cut['gain']:.2g} times less signal, over {over}." if cut["gain"] else ""
    kept = f"{cut['efficiency']:.0%} of the signal and {100 * cut['background_efficiency']:.2g}% of the background"
    return f"The cut keeps about {kept}.{gain}"


def how_to_use(job: Job, model: Model, path: Path) -> list[str]:
    """A hunt with ECO also needs a posterior model, for the mass."""
    arguments, lines = ["events=FILE", f"method={task_of(model.kind).method}", f"model={path}"], []
    classes = own_classes(model.info)
    if isinstance(model, Preselection):
        ours = [item for item in shlex.split(job.command) if item.lstrip("+").startswith(_OF_A_SAMPLE)]
        arguments, lines = ["events=FILE", f"preselection={path}", *ours], [_cut_in_words(model)]
    if isinstance(model, PairModel) and model.posterior is None:
        choice = "auto" if job.config["posterior"] == "nre" else job.config["posterior"]
        kinds, trust = ["exact", *POSTERIORS], as_trust(job.config["trust"])
        try:
            posterior = find_model(kinds, model.detector, model_choice(choice), job.store, trust)
            arguments += [f"posterior={posterior.source}"] if Path(posterior.source).is_file() else []
            classes += own_classes(posterior.info)
        except MissingModelError:
            first = model.detector.command("train", "experiment=sharp", *store_arguments(job.store))
            lines.append(f"A hunt also needs a model for the mass. It trains one first, unless you have run: {first}")
            arguments += store_arguments(job.store)
    arguments += [f"trust=[{','.join(classes)}]"] if classes else []
    return [*lines, f"Use it: {model.detector.command('hunt', *arguments)}"]
