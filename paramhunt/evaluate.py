"""Run a study: `python -m paramhunt.evaluate --help`."""

from paramhunt.runs.launch import launch

if __name__ == "__main__":
    launch("evaluate")
