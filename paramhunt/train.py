"""Train a model: `python -m paramhunt.train --help`."""

from paramhunt.runs.launch import launch

if __name__ == "__main__":
    launch("train")
