"""The `simulate` command."""

from collections.abc import Iterator

import numpy as np

from paramhunt.errors import InputError, check_number
from paramhunt.progress import working
from paramhunt.quantities import Array
from paramhunt.runs.job import Job, Outcome
from paramhunt.runs.outputs import own_output


def run(job: Job) -> Outcome:
    config = job.config
    detector, n = job.detector(), config["n_events"]
    given = {name: config[name] for name in config["shorthands"]} | config["parameters"]
    fixed = {name: value for name, value in given.items() if value is not None}
    check_number("n_events", n, 0, whole=True)
    for name, value in fixed.items():
        check_number(name, value)
    path = own_output(str(config["out"]), job.in_sweep) if config["out"] else job.folder / "events.csv"
    names = [feature.name for feature in detector.features] + [parameter.name for parameter in detector.parameters]
    with working("events", n) as advance:

        def pieces() -> Iterator[Array]:
            for events, parameters in detector.chunks(n, config["seed"], **fixed):
                if (asked := fixed.get(last := names[-1])) is not None and not np.allclose(parameters[:, -1], asked):
                    raise InputError(
                        f"No samples with {last}={asked:g} lie around that mass. Choose a simulated value."
                    )
                yield np.hstack([events, parameters])
                advance(len(events))

        detector.write_events(path, pieces(), names, n)
    described = ", ".join(f"{p.name} {fixed.get(p.name, 'from the prior')}" for p in detector.parameters)
    return Outcome(f"Wrote {n} events of the detector '{detector.name}' ({described}) to {path}")
