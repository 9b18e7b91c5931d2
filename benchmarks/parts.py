"""A benchmark's command line."""

import sys
from collections.abc import Callable


def run(*parts: Callable[[], None]) -> None:
    """Those that it names, or else all."""
    named = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or named:
        named[name]()
