"""Schedule files, and the slot table for a TDMA configuration."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ncslab.errors import InputError, located
from ncslab.io.documents.parsing import parse_document
from ncslab.io.fields import fields
from ncslab.io.files import read_text
from ncslab.io.numbers import setting
from ncslab.model.schedule import Schedule
from ncslab.runtime import largest

NO_SCHEDULE = "schedule: this result has none; see its reason"


def read_schedule(path: Path) -> tuple[Schedule, bool]:
    """Read a schedule file, or the schedule of a result file. Also say if it was the latter."""
    problems: list[str] = []
    with located(path):
        if path.suffix.lower() == ".csv":
            raise InputError("slot tables are not read; give the schedule or the result as JSON")
        document = parse_document(read_text(path, largest.RESULT_BYTES), problems)
        in_result = isinstance(document, dict) and {"format", "plants"} <= document.keys()
        if isinstance(document, dict) and not in_result:
            document = fields(document, ("schedule",), problems)
        if problems:
            raise InputError(*problems)
        channels = unwrapped(document)
        if isinstance(channels, list):
            channels = [[_slot(s) for s in c] if isinstance(c, list) else c for c in channels]
        return Schedule(channels), in_result


def unwrapped(document: Any) -> Any:
    """Return the channels of `{"schedule": channels}`, or of the bare list."""
    if isinstance(document, Mapping) and "schedule" in document:
        if document["schedule"] is None:
            raise InputError(NO_SCHEDULE)
        return document["schedule"]
    return document


def _slot(slot: Any) -> Any:
    if isinstance(slot, list) and len(slot) in (2, 3):
        return *slot[:-1], setting(slot[-1])
    if not isinstance(slot, dict):
        return slot
    folded = {key.strip().lower(): value for key, value in slot.items()}
    if len(folded) < len(slot) or "steps" not in folded:
        return slot
    return folded | {"steps": setting(folded["steps"])}


def schedule_data(schedule: Schedule) -> list[list[dict[str, Any]]]:
    return [[slot._asdict() for slot in slots] for slots in schedule.channels]


def schedule_text(schedule: Schedule) -> str:
    return '{"schedule": [\n ' + ",\n ".join(map(json.dumps, schedule_data(schedule))) + "\n]}\n"


def slot_table(schedule: Schedule | None, step: float | None = None) -> str:
    """Return CSV with a row for each slot; without a schedule, the header alone."""
    text = io.StringIO()
    writer = csv.writer(text)
    seconds = ["start_seconds", "seconds"] if step else []
    writer.writerow(["channel", "start", "steps", "period", "plant", *seconds])
    for channel, slots in enumerate(schedule.channels if schedule else (), 1):
        start, period = 0, sum(slot.steps for slot in slots)
        for slot in slots:
            name, steps = slot.plant, slot.steps
            times = [f"{count * step:.12g}" for count in (start, steps)] if step else []
            writer.writerow([channel, start, steps, period, _inert(name or ""), *times])
            start += steps
    return text.getvalue()


def cell_table(
    schedule: Schedule | None, step: float | None, frame: int | None, reserved: Sequence[int]
) -> str:
    """Return CSV with a row for each step and channel of the frame, or else of the period."""
    text = io.StringIO()
    writer = csv.writer(text)
    header = ["slot_offset", "channel_offset", "use", "plant"]
    if step:
        header.append("start_seconds")
    writer.writerow(header)
    if schedule is None:
        return text.getvalue()
    steps, taken = frame or schedule.period, set(reserved)
    if steps * len(schedule.channels) > largest.CELLS:
        raise InputError(
            f"cells: the table would pass the limit of {largest.CELLS:,} rows; list slots instead"
        )
    names = list({s.plant: None for slots in schedule.channels for s in slots if s.plant})
    uses = [("plant", _inert(name)) for name in names] + [("idle", "")]
    for time, holders in enumerate(schedule.holders(names, steps).T.tolist()):
        seconds = [f"{time * step:.12g}"] if step else []
        for channel, holder in enumerate(holders):
            use = ("reserved", "") if time in taken and holder < 0 else uses[holder]
            writer.writerow([time, channel, *use, *seconds])
    return text.getvalue()


def _inert(name: str) -> str:
    """Keep a spreadsheet from taking a name for a formula. Dropping one ' undoes it."""
    return "'" + name if name.lstrip().startswith(tuple("=+-@'＝＋－＠")) else name
