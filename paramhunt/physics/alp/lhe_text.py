"""The text of a Les Houches event file, which is read whole or refused.

It looks like XML, but generators put any text between its tags, and users join files. So only the tags that frame
the file and its events count, and they must come in order.
"""

import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from paramhunt.errors import InputError
from paramhunt.physics.alp.decays import numbered_lines

_TAG = re.compile(
    r"""(<!-- | --> | <!\[CDATA\[ | \]\]>)
    | (</?(?:LesHouchesEvents|header|init|event)) (?:\s[^<>]*)? (?<!/) (?:>|$)  # with any attributes; not <header />
    """,
    re.VERBOSE,
)
_FREE_TEXT = {"<!--": "-->", "<![CDATA[": "]]>", "<header": "</header", "<init": "</init"}  # from a tag to its end
_STEPS = {  # where each tag may stand, and where it leads
    "<LesHouchesEvents": ("outside", "file"),
    "<event": ("file", "event"),
    "</event": ("event", "file"),
    "</LesHouchesEvents": ("file", "outside"),
}


class LheParticle(NamedTuple):
    """In GeV and mm."""

    pdg: float
    status: float
    mother1: float
    mother2: float
    colour: float
    anticolour: float
    px: float
    py: float
    pz: float
    energy: float
    mass: float
    lifetime: float
    spin: float


def _pieces(path: Path, notes: list[str]) -> Iterator[tuple[int, str]]:
    """The tags, as in `<event`, and the text between them, each with its line. Free text is left out."""
    end, hidden = None, []
    for number, line in numbered_lines(path):
        if end and line.startswith("</event>"):
            hidden.append(number)
        if not end and line.startswith("#"):
            continue
        for piece in filter(None, _TAG.split(line)) if "<" in line or end else [line]:
            if end and piece != "<LesHouchesEvents":  # which starts the next file, if this one is cut in free text
                end = None if piece == end else end
            elif piece in _FREE_TEXT:
                end = _FREE_TEXT[piece]
            elif piece.strip():
                yield number, piece.strip()
    if end:
        raise InputError(f"{path} is cut short, or lacks a closing {end.rstrip('>')}>. Copy or generate it again.")
    if hidden:
        notes.append(
            f"{len(hidden)} events of {path.name} stand in a comment or header and were skipped, "
            f"first before line {hidden[0]}."
        )


def _numbers(text: str) -> list[float]:
    """Empty if a word is no number. Fortran may write an exponent with D."""
    try:
        return [float(word) for word in text.partition("#")[0].lower().replace("d", "e").split()]
    except ValueError:
        return []


def _is_particle(numbers: list[float]) -> bool:
    return len(numbers) == len(LheParticle._fields) and all(number.is_integer() for number in numbers[:4])


def _event(where: str, texts: list[str]) -> tuple[float, list[LheParticle]]:
    """Its first row is NUP IDPRUP XWGTUP and so on. Further tags, such as <weights>, follow the particles."""
    rows = list(filter(None, map(_numbers, takewhile(lambda text: not text.startswith("<"), texts))))
    particles = [LheParticle(*row) for row in rows[1:] if _is_particle(row)]
    if not rows or len(rows[0]) < 3 or rows[0][0] != len(particles):
        raise InputError(
            f"{where}: the event that ends here has {len(particles)} whole rows of particles, which is not what its "
            "first row states. Correct or remove it."
        )
    return rows[0][2], particles


def lhe_events(path: Path, notes: list[str]) -> Iterator[tuple[float, list[LheParticle]]]:
    """The weight and the particles of each event. Warnings are added to `notes`."""
    place = "outside"
    texts: list[str] = []
    for number, piece in _pieces(path, notes):
        if piece in _STEPS:
            if place != _STEPS[piece][0]:
                raise InputError(
                    f"{path}, line {number}: {piece}> is out of place, so what comes before it is cut short or lacks "
                    "a tag. Correct it, or generate the file again."
                )
            if piece == "</event":
                yield _event(f"{path}, line {number}", texts)
            place, texts = _STEPS[piece][1], []
        elif place == "event":
            texts.append(piece)
        elif _is_particle(_numbers(piece)):
            raise InputError(
                f"{path}, line {number}: a particle stands outside any <event>. Add the tags or remove it."
            )
    if place != "outside":
        raise InputError(f"{path} is cut short: it does not end in </LesHouchesEvents>. Copy or generate it again.")
