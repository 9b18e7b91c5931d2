"""What the HTML reports share. The templates escape every value, so text from a user's file stays text."""

import base64
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import jinja2

from paramhunt.report.summary import printable


class Table(NamedTuple):
    head: Sequence[str]
    rows: Sequence[Sequence[str]]


class Picture(NamedTuple):
    title: str
    caption: str
    png: bytes
    dpi: int = 100

    @property
    def source(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"

    @property
    def width(self) -> int:
        """On the page, where letters should have one size whatever the dpi."""
        pixels = int.from_bytes(self.png[16:20], "big")  # from the PNG's header
        return pixels * 100 // self.dpi


def _shown(value: object) -> object:
    is_text = type(value) is str  # and not the markup that a macro gives
    return printable(str(value)) if is_text else value


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("paramhunt.report")
    return jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, finalize=_shown
    )


def fragment(template: str, content: dict[str, Any]) -> str:
    """For a notebook's cell. Its style touches nothing outside it."""
    return _templates().get_template(template).render(content)


def page(template: str, content: dict[str, Any]) -> str:
    """A whole document, which needs no other file."""
    return fragment("page.html", content | {"body": template})
