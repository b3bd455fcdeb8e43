"""A matrix from CSV, as Excel, pandas and MATLAB write it, or from a saved console.

Some files have two readings: `0,5` is two numbers or one, and a first row `0,1,2` may be a header.
All readings are returned, so that the shapes of the plant's other matrices can decide.
"""

import csv
import re

from ncslab.errors import InputError, shown
from ncslab.io.consoles import (
    Line,
    column_blocks,
    is_console_text,
    numpy_print,
    refuse_ellipsis,
    scaled,
    without_preamble,
)
from ncslab.io.models.readings import Reading
from ncslab.io.models.titles import refuse_factors, title_timing
from ncslab.io.numbers import as_number, matlab_matrix, written_matrix
from ncslab.runtime import largest

Row = tuple[int, list[str]]  # the line's number, and its cells
_INDEX_TITLES = ("", "index", "row", "unnamed: 0")
# A line that begins with one of Excel's error values is a row, which must not be passed over.
_COMMENT = re.compile(r"\s*(%|#(?![A-ZÜ/0]+[!?]|N/?[AV]\b|#+[,;\t]))")
_BRACKET = re.compile(
    r"\s*(?:[A-Za-z][\w.]*\s*=\s*)?(?:(?:np\.|numpy\.)?(?:array|matrix)\(\s*)?\[[\s\[]*"
)
_TOO_LARGE = f"passes the limit of {largest.ORDER} rows and columns; reduce the model"
_LABEL = re.compile(r"[^\W\d]|\$")


def csv_readings(text: str, delimiter: str | None = None) -> list[Reading]:
    """Return the plainest reading first. A sheet comes with its `delimiter`."""
    numbered = [(k, line) for k, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"\xa0')]
    if len(numbered) > 50 * largest.ORDER:
        raise InputError(_TOO_LARGE)
    titles = [(number, line[:1000]) for number, line in numbered if _COMMENT.match(line)]
    lines, factor = without_preamble(
        [(k, line) for k, line in numbered if not _COMMENT.match(line)]
    )
    bracket = next((k for k, (_, line) in enumerate(lines) if _BRACKET.match(line)), None)
    body = "\n".join(line for _, line in lines[bracket:]) if bracket is not None else ""
    if body and (as_number(re.split(r"[\s,;\]]+", _BRACKET.sub("", body, 1))[0]) is not None):
        body = re.sub(r"^\s*[A-Za-z][\w.]*\s*=", "", body).strip()
        printed = numpy_print(body)
        readings = [Reading(printed.rows if printed else matlab_matrix(body))]
        titles += lines[:bracket]
        if factor or any(_has_numbers_alone(line) for _, line in lines[:bracket]):
            raise InputError("has numbers outside its brackets; keep one matrix, and no factor")
    else:
        joined = column_blocks(lines)
        refuse_ellipsis(
            "\n".join(line for _, line in joined[-largest.ORDER :] if _has_numbers_alone(line))
        )
        readings, headings = _table(joined, text, delimiter if joined is lines else " ")
        titles += headings
    timing = title_timing(sorted(titles))
    readings = [reading._replace(timing=timing) for reading in readings]
    for index, reading in enumerate(readings if factor else ()):
        assert factor is not None
        rows, guess = scaled(reading.matrix, factor, lines)
        readings[index] = reading._replace(matrix=rows, guess=guess or reading.guess)
    return readings


def _has_numbers_alone(line: str) -> bool:
    return not re.search(r"[^\W\deE_]", line)


def _table(lines: list[Line], text: str, delimiter: str | None) -> tuple[list[Reading], list[Line]]:
    """Find the separator. Return the readings, and the lines that were passed over as titles."""
    stated = re.fullmatch(r'"?sep=(.)"?[,; ]*', lines[0][1], re.I) if lines else None
    lines = lines[1:] if stated else lines
    if not lines:
        raise InputError("holds no numbers")
    if len(lines) > largest.ORDER + 50 or max(len(line) for _, line in lines) > 100 * largest.ORDER:
        raise InputError(_TOO_LARGE)
    if delimiter or stated:
        return _readings(lines, stated[1] if stated else str(delimiter))
    last = re.sub('"[^"]*"', "", lines[-1][1])
    delimiter = next((mark for mark in "\t;|," if mark in last), " ")
    if delimiter == "," and re.search(r"(?m)^;+$", text):  # an empty row shows it
        delimiter = ";"
    if delimiter != ",":
        return _readings(lines, delimiter)

    try:
        as_column, titles = _readings(lines, ";")
        column = [reading for reading in as_column if not reading.doubt]
    except InputError:
        return _readings(lines, ",")
    try:
        readings, titles = _readings(lines, ",")
    except InputError:
        return column, titles
    doubt = "its commas may part columns or mark decimals: make the first line sep=, or sep=;"
    likely = not any(line.strip().endswith(",0") for _, line in lines)  # Excel writes 1,0 as 1
    return readings + [Reading(reading.matrix, doubt, likely) for reading in column], titles


def _readings(lines: list[Line], delimiter: str) -> tuple[list[Reading], list[Line]]:
    rows = [(number, _cells(number, line, delimiter)) for number, line in lines]
    header: list[str] = []
    while rows and _is_heading(rows[0][1], rows[1:]):
        header = rows.pop(0)[1]
    if not rows:
        raise InputError("holds no row of numbers; write entries such as -1.5, parted by commas")
    width = max(len(cells) for _, cells in rows)
    padded = [cells + [""] * (width - len(cells)) for _, cells in rows]
    used = [k for k in range(width) if any(cells[k] for cells in padded)]
    if not used:
        raise InputError("holds no numbers")
    empty = _empty_column(header, width, used)
    titled = header[used[0]].lower() if len(header) == width else None
    first = [cells[used[0]] for cells in padded]
    counted = len(used) > 1 and (_counts(first, 0) or (bool(header) and _counts(first, 1)))
    if len(used) > 1 and (
        all(_LABEL.match(cell) and _number(cell) is None for cell in first)
        or (counted and titled in _INDEX_TITLES)
    ):
        refuse_factors((number, label) for (number, _), label in zip(rows, first, strict=True))
        used, counted = used[1:], False
    table = [
        (number, [cells[k] for k in used]) for (number, _), cells in zip(rows, padded, strict=True)
    ]
    _require_one_decimal_mark(table, delimiter)
    matrix = [[_entry(number, cell) for cell in cells] for number, cells in table]

    readings = [Reading(matrix)]
    named = sum(map(bool, header)) >= len(used)  # fewer words make a title
    titles = lines[: len(lines) - len(rows)]
    # The names of several columns may be any words. A phrase may be a title all the same.
    if named and len(used) > 1 and delimiter != " " and len(header) <= width + 1:
        number = titles.pop()[0]
        refuse_factors((number, name) for name in header)
        if re.search(r"[=:]|\w \w", ",".join(header)):
            titles.append((number, " ".join(header)))
    if not named and len(matrix) > 1 and _counts(table[0][1], 0):
        doubt = "its first row may be data or column numbers: give the columns names"
        lone = "its first line, 0, was taken for the column's name"
        readings.append(Reading(matrix[1:], doubt, True, lone if len(matrix[0]) == 1 else ""))
    if counted:
        # 0, 1 is also the commonest first column of a B, so it takes more to raise a doubt.
        floats = all("." in cell for _, cells in table for cell in cells[1:])
        doubt = "its first column may be data or row numbers: write them as 0.0, or remove them"
        likely = floats or len(matrix) > 2
        readings.append(Reading([row[1:] for row in matrix], doubt if likely else "", likely))
    return [reading._replace(empty_column=empty) for reading in readings], titles


def _empty_column(header: list[str], width: int, used: list[int]) -> int | None:
    """Find a column without numbers that is more than a margin to the left of the table."""
    names = [k for k, name in enumerate(header) if name] if sum(map(bool, header)) > 1 else []
    expected = {*range(used[0], width), *(names if len(header) == width else ())}
    return min((k + 1 for k in expected - set(used)), default=None)


def _cells(number: int, line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except (csv.Error, ValueError):
        raise InputError(f"line {number}: is not CSV; check its quotes and separators") from None
    return [cell.strip().removeprefix("'") for cell in cells]


def _number(cell: str) -> float | None:
    return as_number(cell.replace(",", "."))


def _counts(cells: list[str], start: int) -> bool:
    return cells == [str(start + k) for k in range(len(cells))]


def _is_heading(cells: list[str], below: list[Row]) -> bool:
    """A title, a row of names, or the column numbers that pandas puts above an index."""
    filled = [cell for cell in cells if cell]
    if all(_number(cell) is None for cell in filled):
        return any(re.search(r"[^\W\d_]", cell) and cell[0] != "#" for cell in filled)
    if not below:
        return False
    beneath = below[0][1]
    if len(beneath) != len(cells) and _LABEL.match(cells[0]) and _number(cells[0]) is None:
        return sum(_number(cell) is None for cell in filled) > 1  # a title with a number in it
    corner = cells[0].lower() in _INDEX_TITLES or (
        _number(cells[0]) is None and _number(beneath[0]) is not None
    )
    return corner and bool(beneath[0]) and (_counts(cells[1:], 0) or _counts(cells[1:], 1))


def _require_one_decimal_mark(table: list[Row], delimiter: str) -> None:
    cells = [(number, cell) for number, row in table for cell in row]
    commas = [(number, cell) for number, cell in cells if "," in cell]
    grouped = all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas)
    if commas and (any("." in cell for _, cell in cells) or (grouped and delimiter != ";")):
        number, cell = commas[0]
        raise InputError(
            f"line {number}: the comma in {shown(cell)} may mark decimals or thousands; "
            "use one decimal mark, and no thousands separator"
        )


def _entry(line: int, cell: str) -> float:
    number = _number(cell)
    if number is None:
        what = shown(cell) + " is not a number" if cell else "a cell is empty or missing"
        raise InputError(f"line {line}: {what}; every row needs the same count of plain numbers")
    return number


def typed_readings(value: object) -> list[Reading]:
    """Read a matrix that stands in the system file itself, typed or pasted from a console."""
    if isinstance(value, str) and as_number(value) is None and len(value) < largest.TABLE_BYTES:
        if printed := numpy_print(value):
            return [Reading(printed.rows)]
        if is_console_text(value):
            return csv_readings(value)
    return [Reading(written_matrix(value))]
