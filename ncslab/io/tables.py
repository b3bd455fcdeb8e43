"""A matrix from CSV, as Excel, pandas and MATLAB write it.

Some files have two readings: `0,5` is two numbers or one, and a first row `0,1,2` may be a header.
All readings are returned, so that the shapes of the plant's other matrices can decide.
"""

import csv
import re
from typing import Any, NamedTuple

from ncslab import limits
from ncslab.errors import InputError, shown
from ncslab.io.numbers import as_number

Row = tuple[int, list[str]]  # the line's number, and its cells
_INDEX_TITLES = ("", "index", "row", "unnamed: 0")
# A line that begins with one of Excel's error values is a row, which must not be passed over.
_COMMENT = re.compile(r"\s*(%|#(?![A-ZÜ/0]+[!?]|N/?[AV]\b|#+[,;\t]))")
_LABEL = re.compile(r"[^\W\d]|\$")


class Reading(NamedTuple):
    """A matrix. If it is a rival to the first reading, `doubt` says how to tell the two apart.

    A `likely` rival that fits the plant makes the file ambiguous; another only earns a warning.
    So does a reading with a `guess`, if it is the one that fits.
    """

    matrix: Any
    doubt: str = ""
    likely: bool = False
    guess: str = ""


def csv_readings(text: str) -> list[Reading]:
    """Return the plainest reading first."""
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;"\xa0') and not _COMMENT.match(line)
    ]
    stated = re.fullmatch(r'"?sep=(.)"?[,; ]*', lines[0][1], re.I) if lines else None
    lines = lines[1:] if stated else lines
    if not lines:
        raise InputError("holds no numbers")
    if len(lines) > limits.ORDER + 50 or max(len(line) for _, line in lines) > 100 * limits.ORDER:
        raise InputError(f"passes the limit of {limits.ORDER} rows and columns; reduce the model")
    last = re.sub('"[^"]*"', "", lines[-1][1])
    delimiter = stated[1] if stated else next((mark for mark in "\t;|," if mark in last), " ")
    if delimiter == "," and not stated and re.search(r"(?m)^;+$", text):  # an empty row shows it
        delimiter = ";"
    if stated or delimiter != ",":
        return _readings(lines, delimiter)

    try:
        column = [r for r in _readings(lines, ";") if not r.doubt]
    except InputError:
        return _readings(lines, ",")
    try:
        readings = _readings(lines, ",")
    except InputError:
        return column
    doubt = "its commas may part columns or mark decimals: make the first line sep=, or sep=;"
    likely = not any(line.strip().endswith(",0") for _, line in lines)  # Excel writes 1,0 as 1
    return readings + [Reading(reading.matrix, doubt, likely) for reading in column]


def _readings(lines: list[tuple[int, str]], delimiter: str) -> list[Reading]:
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
    titled = header[used[0]].lower() if len(header) == width else None
    first = [cells[used[0]] for cells in padded]
    counted = len(used) > 1 and (_counts(first, 0) or (bool(header) and _counts(first, 1)))
    if len(used) > 1 and (
        all(_LABEL.match(cell) and _number(cell) is None for cell in first)
        or (counted and titled in _INDEX_TITLES)
    ):
        used, counted = used[1:], False
    table = [
        (number, [cells[k] for k in used]) for (number, _), cells in zip(rows, padded, strict=True)
    ]
    _require_one_decimal_mark(table, delimiter)
    matrix = [[_entry(number, cell) for cell in cells] for number, cells in table]

    readings = [Reading(matrix)]
    named = sum(map(bool, header)) >= len(used)  # fewer words make a title
    if not named and len(matrix) > 1 and _counts(table[0][1], 0):
        doubt = "its first row may be data or column numbers: give the columns names"
        lone = "its first line, 0, was taken for the column's name" * (len(matrix[0]) == 1)
        readings.append(Reading(matrix[1:], doubt, True, lone))
    if counted:
        # 0, 1 is also the commonest first column of a B, so it takes more to raise a doubt.
        floats = all("." in cell for _, cells in table for cell in cells[1:])
        doubt = "its first column may be data or row numbers: write them as 0.0, or remove them"
        likely = floats or len(matrix) > 2
        readings.append(Reading([row[1:] for row in matrix], doubt * likely, likely))
    return readings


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
