"""Packet logs: CSV with a column of sequence numbers, or one that says which packets were lost."""

import csv
import re
import warnings
from array import array
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ncslab import limits
from ncslab.errors import InputError, InputWarning, located, shown
from ncslab.io.counters import Places, placed
from ncslab.io.files import read_text
from ncslab.numerics.arrays import Indices, Mask

_TITLES = {
    "sequence": re.compile(r"seq(uence)?[ _.-]*(no|nr|num|number|#)?\.?"),
    "lost": re.compile("lost"),
    "received": re.compile("received"),
    "sender": re.compile(r"(node|mote|device|sender|source|src)[ _-]?(id|addr|address)?"),
}
_FLAGS = {
    **dict.fromkeys(("0", "false", "no", "falsch", "faux", "falso"), 0),
    **dict.fromkeys(("1", "true", "yes", "wahr", "vrai", "verdadero", "vero"), 1),
}
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,'’ \xa0\u202f])\d{3}(\1\d{3})*([.,]0{1,2})?", re.ASCII)
_DECIMAL = re.compile(r"\+?\d{1,19}([.,]\d{0,30})?(e\+?\d{1,2})?", re.ASCII | re.IGNORECASE)
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|summe?|sum|gesamt|average|mean|count|min|max)\W*", re.I
)
_TITLE_LINES, _CHUNK, _LONG_GAP = 200, 2**20, 64


class Header(NamedTuple):
    """Its line's number, the separator, its cells, and the column of each title that is known."""

    line: int
    delimiter: str
    cells: list[str]
    columns: dict[str, int]


def read_log(path: Path, wrap: int | None) -> tuple[Mask, list[str]]:
    """Return which packets were lost, in the order sent, and notes on how the log was read."""
    with located(path):
        if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
            raise InputError("is a workbook; save its sheet as CSV")
        text = read_text(path, limits.LOG_BYTES)
        header = _header(text)
        lost = _flags(text, header)
        notes = _senders(text, header, path)
        if "sequence" not in header.columns:
            assert lost is not None
            return lost, notes
        numbers = _numbers(text, header)
        lost = np.zeros(len(numbers), bool) if lost is None else lost
        if np.count_nonzero(np.diff(numbers) < 0) > 3 * np.count_nonzero(np.diff(numbers) > 0) + 3:
            numbers, lost = numbers[::-1], lost[::-1]
            notes.append("The log lists the newest packet first.")
        found = placed(numbers, wrap)
        if len(found.restarts) > 3 + len(numbers) // 20:
            raise InputError(
                f"sequence: starts afresh {len(found.restarts):,} times, so it does not count one "
                "sender's packets; keep the rows of one sender, in the order received"
            )
        signal = np.ones(found.places.max() + 1, bool)
        signal[found.places[(found.places >= 0) & ~lost]] = False
        return signal, notes + _notes(found, numbers)


def given_signal(values: object) -> Mask:
    """Check a log that is given in Python."""
    with suppress(ValueError):
        raw = np.asarray(values)
        if raw.ndim == 1 and raw.size and raw.dtype.kind in "biuf" and np.isin(raw, (0, 1)).all():
            return raw.astype(bool)
    raise InputError("log: must be the path of a CSV file, or a flat list of 0s and 1s (1: lost)")


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK) + 1 or len(text)
        yield from text[start:end].removesuffix("\n").split("\n")
        start = end


def _split(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        return map(str.split, lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _header(text: str) -> Header:
    """Take the last of the leading lines that names a column, since a title may do so too."""
    found = None
    for number, line in enumerate(islice(_lines(text), _TITLE_LINES), 1):
        line = line[:100_000].lstrip("#%")
        if found and re.search(r"(^|[\s,;|\"'])[\d.]+([\s,;|\"]|$)", line):
            break
        for delimiter in [mark for mark in "\t;,|" if mark in line] or [";", " "]:
            cells = next(_split(iter([line]), delimiter), [])
            columns: dict[str, int] = {}
            for column, cell in enumerate(cells):
                for title, pattern in _TITLES.items():
                    if not pattern.fullmatch(" ".join(cell.lower().split())):
                        continue
                    if columns.setdefault(title, column) != column and title != "sender":
                        raise InputError(f"line {number}: has two columns {title}; keep one")
            if columns.keys() - {"sender"}:
                found = Header(number, delimiter, cells, columns)
                break
        if found and len(found.cells) == 1:
            break
    if found is None:
        raise InputError(
            "has no column named sequence (a row for each packet received), nor lost or received "
            "(a 0 or 1 for each packet sent); put that name above its column"
        )
    return found


def _cells(text: str, header: Header, title: str) -> Iterator[tuple[int, str]]:
    """Yield a column's cells with their lines, without empty rows, comments, totals and titles."""
    column, width = header.columns[title], len(header.cells)
    rows = _split(islice(_lines(text), header.line, None), header.delimiter)
    line, count = header.line, 0
    try:
        for line, row in enumerate(rows, header.line + 1):
            if row and row[0][:1].isalpha() and _SUMMARY.fullmatch(row[0]):
                continue
            if len(row) != width or not row[column].isdigit() or row[0][:1] == "#":
                filled = [cell.strip() for cell in row if cell.strip()]
                if not filled or filled[0][0] in "#%" or row == header.cells:
                    continue
                if len(row) <= column or any(map(str.strip, row[width:])):
                    raise InputError(
                        f"line {line}: has {len(row)} cells, and the header has {width}; "
                        "mend or remove it, and put quotes round a cell that holds a separator"
                    )
            count += 1
            yield line, row[column]
    except csv.Error:
        raise InputError(f"line {line + 1}: is not CSV; check its quotes") from None
    if not count:
        raise InputError(f"{title}: has no rows below it; log some packets first")


def _flags(text: str, header: Header) -> Mask | None:
    """Return the rows marked as lost. Beside sequence numbers, a column may mean otherwise."""
    lost = None
    for title in sorted(header.columns.keys() & {"lost", "received"}):
        values = bytearray()
        for line, cell in _cells(text, header, title):
            if (flag := _FLAGS.get(cell)) is None:
                flag = _FLAGS.get(re.sub(r"(?<=\d)[.,]0*(e\+?0+)?$", "", _bare(cell).lower()))
            if flag is None:
                if "sequence" in header.columns:
                    break
                raise InputError(f"line {line}: {title}: must be 0 or 1, not {shown(cell)}")
            values.append(flag)
        else:
            own = np.array(values, bool) ^ (title == "received")
            lost = own if lost is None else lost | own
    return lost


def _bare(cell: str) -> str:
    """Drop what marks a cell as text in a spreadsheet."""
    return cell.strip().lstrip("'=").strip('"')


def _numbers(text: str, header: Header) -> Indices:
    numbers, thousands, grouped = array("q"), list[int](), False
    for line, cell in _cells(text, header, "sequence"):
        if cell.isascii() and cell.isdigit() and len(cell) < 19:
            grouped |= len(cell) < 4
            numbers.append(int(cell))
            continue
        cell = _bare(cell)
        if re.fullmatch(r"[1-9]\d{0,2}[.,]000", cell):  # 1, with three decimals, or 1000
            thousands.append(len(numbers))
            cell = cell[:-4]
        elif _GROUPED.fullmatch(cell):
            grouped, cell = True, re.sub(r"[.,]0{1,2}$|\D", "", cell)
        numbers.append(_whole(line, cell))
    found = np.array(numbers)
    found[thousands] *= 1000 if grouped else 1
    return found


def _whole(line: int, cell: str) -> int:
    if re.fullmatch("0x[0-9a-f]{1,15}", cell, re.IGNORECASE):
        return int(cell, 16)
    if _DECIMAL.fullmatch(cell):
        value = Decimal(cell.replace(",", "."))
        # A spreadsheet may have cut a long number short, as 1.23E+11.
        if int(value.as_tuple().exponent) <= 0 and value < 2**62 and value == int(value):
            return int(value)
    raise InputError(
        f"line {line}: sequence: must be a whole number from 0 on, with all its digits, not "
        f"{shown(cell)}; mend or remove the line"
    )


def _senders(text: str, header: Header, path: Path) -> list[str]:
    """Packets of one sender would fill the gaps in another's count."""
    if "sender" not in header.columns:
        return []
    senders = {cell.strip() for _, cell in _cells(text, header, "sender")}
    if len(senders) == 1:
        return []
    note = (
        f"The column {shown(header.cells[header.columns['sender']])} has {len(senders):,} values. "
        "If they are different senders, these figures are wrong: keep the rows of one."
    )
    warnings.warn(f"{path}: {note}", InputWarning, stacklevel=4)
    return [note]


def _notes(found: Places, numbers: Indices) -> list[str]:
    places = found.places[found.places >= 0]
    counts = np.bincount(places)
    behind = places[places < np.maximum.accumulate(places)]
    on_time = np.zeros(len(counts), bool)
    on_time[np.maximum.accumulate(places)] = True
    facts = {
        "Duplicates, counted once": len(places) - np.count_nonzero(counts),
        "Packets out of order, counted as received": len(np.unique(behind[~on_time[behind]])),
        "Lone numbers far from the count, left out": len(numbers) - len(places),
    }
    notes = [f"{fact}: {count:,}." for fact, count in facts.items() if count]
    if len(places) > 2 and (last := int(places[-1] - places[:-1].max()) - 1) > _LONG_GAP:
        notes.append(f"The last row alone makes {last:,} losses. If it is no packet, remove it.")
    if found.wraps:
        first, size = found.counter
        notes.append(
            f"The counter wraps from {first + size - 1:,} to {first} ({_times(found.wraps)}), and "
            "numbers missing there count as lost. If it restarted instead, set wrap to 0."
        )
    if found.restarts:
        row = found.restarts[0]
        notes.append(
            f"The counter restarts ({_times(len(found.restarts))}, first from {numbers[row - 1]:,} "
            f"to {numbers[row]:,}), which counts as no loss. If it wrapped instead, set wrap."
        )
    if len(places) > 20 and (stride := int(np.gcd.reduce(np.diff(places)))) > 1:
        notes.append(f"The numbers rise in steps of {stride}, and those between count as lost.")
    return notes


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")
