"""Tables and results as plain text."""

import re
import shutil
import textwrap
import unicodedata

from ncslab.model.plant import Plant
from ncslab.model.result import Result
from ncslab.model.trace import Trace
from ncslab.views import traces
from ncslab.views.cost_tables import cost_table, peak_table
from ncslab.views.link_tables import link_table
from ncslab.views.report_text import free_slots_note
from ncslab.views.tables import Table, network_line, origin_table, result_table, schedule_table

_TYPED = re.compile("A, B(, [CKL])* in the system file")


def table_text(table: Table) -> str:
    rows = [table.header, *table.rows]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(c + " " * (w - _width(c)) for c, w in zip(row, widths, strict=True)).rstrip()
        for row in rows
    ]
    return "\n".join([*lines, _wrapped(table.note)]).rstrip("\n")


def _wrapped(text: str) -> str:
    columns = min(shutil.get_terminal_size((100, 24)).columns, 100)
    return textwrap.fill(text, max(columns, 40), break_on_hyphens=False)


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


def result_text(result: Result) -> str:
    """The verdict, its reason, the plants and the schedule, for a terminal."""
    parts = [
        f"{result.verdict} ({result.method}): {network_line(result)}",
        _wrapped(result.reason),
        table_text(result_table(result)),
    ]
    further = link_table(result), peak_table(result), cost_table(result)
    parts += [table_text(table) for table in further if table]
    if result.schedule is not None:
        parts.append(table_text(schedule_table(result.schedule, step=result.step)))
        if note := free_slots_note(result):
            parts.append(_wrapped(note))
    plants = [claims.plant for claims in result.plants[:20]]
    if not all(map(_is_typed, plants)):
        parts.append(table_text(origin_table(result.system)))
    return "\n\n".join(parts)


def _is_typed(plant: Plant) -> bool:
    """Whether it is just matrices written out in a system file, which leave nothing to explain."""
    if plant.controller or plant.origin.gain:
        return False
    return bool(_TYPED.fullmatch(plant.origin.source))


def trace_text(trace: Trace) -> str:
    """What a log says, and the lines for a system file."""
    sentences = [f"{traces.headline(trace)}.", *traces.remarks(trace)]
    parts = [
        "\n".join(map(_wrapped, sentences)),
        *map(table_text, traces.tables(trace)),
        _wrapped(traces.model_sentence(trace)),
        f"For a system file:\n\n{traces.lines_to_paste(trace)}",
        _wrapped(traces.NO_PROMISE),
    ]
    return "\n\n".join(parts)
