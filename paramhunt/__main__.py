"""The `paramhunt` command."""

import runpy
import sys

from paramhunt import __version__
from paramhunt.errors import unknown

VERBS = ("train", "simulate", "hunt", "evaluate")
HELP = """usage: paramhunt VERB [KEY=VALUE ...]

Hunt for an excess in model parameter space.

  hunt       paramhunt hunt events=events.csv detector=poor
  simulate   paramhunt simulate detector=poor n_events=5 mass=1.0 out=events.csv
  train      paramhunt train experiment=epo detector=poor
  evaluate   paramhunt evaluate study=roc detector=poor

`paramhunt VERB --help` gives more examples and the choices."""


def main() -> None:
    verb = sys.argv.pop(1) if len(sys.argv) > 1 else "--help"
    if verb in ("-h", "--help", "help", "--version"):
        print(f"paramhunt {__version__}" if verb == "--version" else HELP)
    elif verb in VERBS:
        # As `python -m`, so that DDP can start the same module again.
        runpy.run_module(f"paramhunt.{verb}", run_name="__main__", alter_sys=True)
    else:
        sys.exit(f"error: {unknown('verb', verb, VERBS)}")


if __name__ == "__main__":
    main()
