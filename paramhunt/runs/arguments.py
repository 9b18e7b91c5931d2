"""Paths and names on the command line, which Hydra's grammar would reject or misread."""

import re
from pathlib import Path

from hydra.core.override_parser.types import Quote, QuotedString

from paramhunt.io.paths import user_path
from paramhunt.runs.swept import agent_values

_TEXT_KEYS = re.compile(
    r"\+*(events|channels|overlays|out|model|models\.\w+|posterior|preselection|start_from|store|tree"
    r"|background\.(table|events|weight)|(detector\.)?(columns|units)\.\w+|detector\.file|hydra\.(run|sweep)\.dir)"
)
_DETECTOR_FILE = re.compile(r"\+*detector\.[\w.]+=[^\[{].*(\.[A-Za-z]\w*|[/\\].*)")  # by an ending or a folder
_LIST_KEYS = re.compile(r"(background\.)?events|overlays|detector\.file|model|posterior|\+*models\.\w+")
_NEEDS_NOTHING = re.compile(r"[\w./-]*|'.*'|\".*\"", re.ASCII)
_SWEEP = re.compile(r"(choice|range|glob|sort|shuffle)\(.*\)|.*['\"\[]|.*\$\{.*,.*")
_CONFIG_DIR = ("--config-dir", "-cd")
_MULTIRUN = ("--multirun", "-m")
_SHOWING = ("--cfg", "-c", "--info", "-i", "--help", "-h", "--hydra-help")


def _quoted(text: str) -> str:
    if _NEEDS_NOTHING.fullmatch(text):
        return text
    if text.startswith("~"):
        home, separator, rest = text.partition("/")
        text = f"{user_path(home)}{separator}{rest}"
    return QuotedString(text, Quote.single).with_quotes()


def protected(argument: str, sweeping: bool) -> str:
    r"""Quote the value of a key that takes a path or a name.

    >>> for argument in ("events=données (1).csv", "events=[a 1.csv,b*.csv]", "store=C:\\runs\\"):
    ...     print(protected(argument, False))
    events='données (1).csv'
    events=['a 1.csv','b*.csv']
    store='C:\runs\\'
    >>> protected("events=a.csv,b 2.csv", sweeping=True)
    "events=a.csv,'b 2.csv'"
    """
    name, _, value = argument.partition("=")
    if not (_TEXT_KEYS.fullmatch(name) or _DETECTOR_FILE.fullmatch(argument)):
        return argument
    if name == "detector.file" and value.startswith("[{"):  # samples with their labels
        return argument
    if _LIST_KEYS.fullmatch(name) and re.fullmatch(r"\[[^\[\]]*\]", value) and not Path(value).exists():
        if re.search("['\"]", value):
            return argument
        return f"{name}=[{','.join(_quoted(item.strip()) for item in value[1:-1].split(',') if item.strip())}]"
    if sweeping and "," in value:
        return argument if _SWEEP.match(value) else f"{name}={','.join(map(_quoted, value.split(',')))}"
    return f"{name}={_quoted(value)}"


def _from_agent(arguments: list[str]) -> list[str]:
    """`wandb agent` passes each of its values as --KEY=VALUE, in Python's spelling."""
    overrides = {f"--{key}": f"{key}={'null' if value is None else value}" for key, value in agent_values().items()}
    return [overrides.get(argument.partition("=")[0], argument) for argument in arguments]


def for_hydra(arguments: list[str]) -> list[str]:
    """With values protected, and with --multirun in front.

    Hydra refuses that flag between two overrides. And a preset that starts a sweep needs it too: without it, Hydra
    reports any mistake, such as a missing launcher, as a comma in a value.

    >>> for_hydra(["seed=1", "-m", "mu_b=1,2"]), for_hydra(["cluster=local"])
    (['--multirun', 'seed=1', 'mu_b=1,2'], ['--multirun', 'cluster=local'])
    """
    arguments = _from_agent(arguments)
    has_preset = any(re.fullmatch("(sweep|cluster)=(?!null$).*", argument) for argument in arguments)
    sweeping = has_preset or any(argument in _MULTIRUN for argument in arguments)
    only_shows = any(argument.partition("=")[0] in _SHOWING for argument in arguments)
    arguments = [argument for argument in arguments if argument not in _MULTIRUN]
    found = ["--multirun"] if sweeping and not only_shows else []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        name, _, value = argument.partition("=")
        if previous in _CONFIG_DIR:
            found.append(str(user_path(argument)))
        elif name in _CONFIG_DIR and value:
            found.append(f"{name}={user_path(value)}")
        else:
            found.append(protected(argument, sweeping))
    return found
