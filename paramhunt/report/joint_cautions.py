"""The further warnings of a hunt in two or three parameters."""

from collections.abc import Iterator

from paramhunt.analysis.joint_steps import JointSteps
from paramhunt.analysis.result import Result
from paramhunt.physics.search import as_argument
from paramhunt.report.verdict import point_in_words
from paramhunt.stats.calibration import EVIDENCE, HINT

_LARGEST_ERROR = 0.5  # of a p-value, in proportion. At 3σ that is 0.2σ.
_SECOND_SIGNAL = 4.0  # a local significance: 3 for evidence, and roughly 1 for having searched the whole space


def _of_toys(steps: JointSteps) -> Iterator[str]:
    _, p, null = steps.test
    if p.is_bound and steps.significance < EVIDENCE and not null.lacks_control:
        yield f"The {null.toys} toys cannot show more than {steps.significance:.1f} sigma. Raise toys.count."
    elif p.error > _LARGEST_ERROR * p.value and not p.is_bound:
        yield f"With {null.toys} toys, the verdict's p-value is uncertain by {p.error / p.value:.0%}. Raise toys.count."


def _of_second_signal(result: Result, steps: JointSteps) -> Iterator[str]:
    rest = steps.check.beside_best_signal
    if (local := (2 * rest.log_ratio / rest.variance) ** 0.5) > _SECOND_SIGNAL:
        place = point_in_words(result, result.space.named(result.space.points[rest.point]))
        yield (
            f"Apart from the best signal, events also agree at {place}, with a local {local:.1f} sigma. The hunt takes "
            "them as background, which weakens its verdict."
        )


def _of_bias(result: Result, steps: JointSteps) -> Iterator[str]:
    if steps.significance < HINT or not steps.has_large_bias:
        return
    further, remedy = [own.name for own in result.experiment.parameters][: len(result.search) + 1], "Train it longer."
    if len(result.search) < len(further) <= 3:
        remedy = f"Give {as_argument(further)}, since its events share one {further[-1]}."
    yield (
        "For such a signal, the model can be off by more than the statistical error. The intervals are corrected for "
        f"that by simulation, but may cover less than they say. {remedy}"
    )


def joint_cautions(result: Result) -> Iterator[str]:
    verdict, own = result.verdict_steps, result.own
    if isinstance(verdict, JointSteps) and isinstance(own, JointSteps) and not result.problem:
        yield from (*_of_toys(verdict), *_of_second_signal(result, verdict), *_of_bias(result, own))
