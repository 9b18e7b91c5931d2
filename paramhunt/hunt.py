"""Hunt for an excess in a file of events: `python -m paramhunt.hunt --help`."""

from paramhunt.runs.launch import launch

if __name__ == "__main__":
    launch("hunt")
