"""Simulate events into a file: `python -m paramhunt.simulate --help`."""

from paramhunt.runs.launch import launch

if __name__ == "__main__":
    launch("simulate")
