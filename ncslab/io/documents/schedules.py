"""Schedule files."""

import json
from collections.abc import Mapping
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
