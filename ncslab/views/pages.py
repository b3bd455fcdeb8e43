"""The HTML templates, which escape everything that users wrote."""

import base64
import re
from functools import cache
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup, escape

_QUOTED_CODE = re.compile(r"`([\w -][\w :.=-]*)`")


class Link(NamedTuple):
    """`path` is relative to the page that holds the link."""

    title: str
    path: str


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("ncslab.views"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.filters["with_code"] = _with_code
    return templates


def _with_code(message: str) -> Markup:
    """Set as code the keys and commands that a message, made for a terminal, has in backticks."""
    return Markup(_QUOTED_CODE.sub(r"<code>\1</code>", str(escape(message))))


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(**values)


def data_uri(picture: bytes, kind: str = "image/png") -> str:
    return f"data:{kind};base64," + base64.b64encode(picture).decode()
