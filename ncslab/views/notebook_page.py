"""An executed notebook as a page that needs no script, font or network."""

import base64
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import ziamath
from markdown_it import MarkdownIt
from markupsafe import Markup
from mdit_py_plugins.dollarmath import dollarmath_plugin
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from ncslab.views.pages import Link, data_uri, render

_TERMINAL_COLOURS = re.compile(r"\x1b\[[\d;]*m")
# Python prints a warning between the kernel's temporary file and the line of code that caused it.
KERNEL_WARNING = re.compile(r"(?m)^\S*ipykernel_\S+\.py:\d+: (\w*Warning: .*\n)(?:  .*\n?)?")
_TALLEST = 400  # pixels
_PICTURES = ("image/png", "image/jpeg", "image/svg+xml")


def title_of(notebook: Mapping[str, Any], default: str) -> str:
    """Return the notebook's first heading."""
    prose = "\n".join(_text(c["source"]) for c in notebook["cells"] if c["cell_type"] == "markdown")
    heading = re.search(r"(?m)^# +(.+)", prose)
    return heading[1] if heading else default


def notebook_page(
    notebook: Mapping[str, Any], title: str, trail: list[Link], before: Link, after: Link
) -> str:
    """Return the page. The `trail` is shown above it, and its neighbours in reading order below."""
    return render(
        "notebook.html",
        title=title,
        blocks=[block for cell in _shown(notebook["cells"]) for block in _blocks(cell)],
        code_style=Markup(HtmlFormatter().get_style_defs(".code")),
        trail=trail,
        before=before,
        after=after,
    )


def equation(latex: str, display: bool = True) -> Markup:
    """Typeset an equation as a picture that holds its own glyphs; failing that, show its source."""
    try:
        formula = ziamath.Latex(latex.strip(), size=17, inline=not display)
        if formula.getsize()[1] > _TALLEST:  # ziamath can stretch a bracket without end
            plain = re.sub(r"\\(left|right)\b\.?", "", latex.strip())
            formula = ziamath.Latex(plain, size=17, inline=not display)
        drawing, depth = formula.svg(), formula.getyofst() - 1
    except Exception:  # the parser refuses unknown TeX with exceptions of many types
        return Markup("<code>{}</code>").format(latex)
    source = data_uri(drawing.encode(), "image/svg+xml")
    return Markup('<img class="{}" alt="{}" style="vertical-align:{:.1f}px" src="{}">').format(
        "equation" if display else "symbol", latex.strip(), depth, source
    )


@cache
def _markdown() -> MarkdownIt:
    parser = MarkdownIt("commonmark", {"html": False}).enable("table")
    parser.use(dollarmath_plugin, double_inline=True, allow_labels=False)
    for rule in ("math_inline", "math_inline_double", "math_block"):
        parser.add_render_rule(rule, _typeset)
    return parser


def _typeset(_: Any, tokens: Any, index: int, *__: Any) -> str:
    return str(equation(tokens[index].content, display=tokens[index].type != "math_inline"))


def _shown(cells: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Leave out each code cell tagged `optional` that showed nothing, with its optional prose."""
    shown, prose = [], []
    for cell in cells:
        if "optional" not in cell["metadata"].get("tags", ()):
            shown.append(cell)
        elif cell["cell_type"] != "code":
            prose.append(cell)
        else:
            if cell["outputs"]:
                shown += [*prose, cell]
            prose = []
    return shown


def _blocks(cell: Mapping[str, Any]) -> Iterator[Markup]:
    """Yield a cell's prose, or its code and outputs. Cells of parameters hold only paths."""
    source, tags = _text(cell["source"]), set(cell["metadata"].get("tags", ()))
    if cell["cell_type"] == "markdown":
        yield Markup(_markdown().render(source))
    elif cell["cell_type"] == "code" and not tags & {"parameters", "injected-parameters"}:
        yield Markup(highlight(source, PythonLexer(), HtmlFormatter(cssclass="code")))
        for output in cell["outputs"]:
            data = output.get("data") or {"text/plain": output.get("text", "")}
            yield Markup('<div class="output">{}</div>').format(_output(data))


def _output(data: Mapping[str, Any]) -> Markup:
    """Show the richest form of an output. The page's policy keeps any script in it from running."""
    if "text/html" in data:
        return Markup(_text(data["text/html"]))
    for kind in filter(data.__contains__, _PICTURES):
        picture = _text(data[kind])
        encoded = base64.b64encode(picture.encode()).decode() if "svg" in kind else picture.strip()
        image = Markup('<img alt="The figure that this cell draws" src="data:{};base64,{}">')
        return image.format(kind, encoded)
    for kind in filter(data.__contains__, ("text/markdown", "text/latex")):
        return Markup(_markdown().render(_text(data[kind])))
    plain = _TERMINAL_COLOURS.sub("", _text(data.get("text/plain", "")))
    return Markup("<pre>{}</pre>").format(KERNEL_WARNING.sub(r"\1", plain))


def _text(lines: str | list[str]) -> str:
    return "".join(lines)
