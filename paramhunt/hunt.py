"""Hunt for an excess in a file of events: `python -m paramhunt.hunt --help`."""

import gc

from paramhunt.runs.launch import launch

if __name__ == "__main__":
    # Searching the objects of torch and Numba for garbage, at exit too, would take a quarter of a short run.
    gc.set_threshold(200_000)
    try:
        launch("hunt")
    finally:
        gc.freeze()
