"""Paths and names on the command line, which Hydra's grammar would reject or misread."""

import re
from pathlib import Path

from hydra.core.override_parser.types import Quote, QuotedString

from paramhunt.io.paths import user_path

_TEXT_KEYS = re.compile(
    r"\+*(events|overlays|out|model|models\.\w+|posterior|store|tree|background\.(table|events)|(detector\.)?(columns|units)\.\w+"
    r"|detector\.file|hydra\.(run|sweep)\.dir)"
)
_DETECTOR_FILE = re.compile(r"\+*detector\.[\w.]+=[^\[{].*(\.[A-Za-z]\w*|[/\\].*)")  # by an ending or a folder
_LIST_KEYS = ("events", "background.events", "overlays")
_NEEDS_NOTHING = re.compile(r"[\w./-]*|'.*'|\".*\"", re.ASCII)
_SWEEP = re.compile(r"(choice|range|glob|sort|shuffle)\(.*\)|.*['\"\[]|.*\$\{.*,.*")
_CONFIG_DIR = ("--config-dir", "-cd")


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
    if name in _LIST_KEYS and re.fullmatch(r"\[[^\[\]]*\]", value) and not Path(value).exists():
        if re.search("['\"]", value):
            return argument
        return f"{name}=[{','.join(_quoted(item.strip()) for item in value[1:-1].split(',') if item.strip())}]"
    if sweeping and "," in value:
        return argument if _SWEEP.match(value) else f"{name}={','.join(map(_quoted, value.split(',')))}"
    return f"{name}={_quoted(value)}"


def protect_all(arguments: list[str], sweeping: bool) -> list[str]:
    found = []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        name, _, value = argument.partition("=")
        if previous in _CONFIG_DIR:
            found.append(str(user_path(argument)))
        elif name in _CONFIG_DIR and value:
            found.append(f"{name}={user_path(value)}")
        else:
            found.append(protected(argument, sweeping))
    return found
