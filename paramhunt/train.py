"""Train a model: `python -m paramhunt.train --help`, or `paramhunt.train(...)` in Python."""

import sys
from types import ModuleType
from typing import Any

from paramhunt.runs.launch import launch


class _Callable(ModuleType):
    """Once this module is imported, it stands in the place of the package's function of the same name."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        from paramhunt.runs.from_python import train

        return train(*arguments, **keywords)


if __name__ == "__main__":
    launch("train")
else:
    sys.modules[__name__].__class__ = _Callable
