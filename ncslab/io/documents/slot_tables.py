"""A schedule as a table of slots or of cells, for a TDMA configuration.

The columns about links are there only if some plant has links.
"""

import csv
import io
from collections.abc import Sequence

from ncslab.errors import InputError
from ncslab.model.links import Link
from ncslab.model.plant import Plant
from ncslab.model.schedule import AnySlot, Schedule
from ncslab.runtime import largest

# The sender and the receiver of a plant without links.
_ENDS_BY_SITE = {
    "sensor": ("sensor and controller", "actuator"),
    "remote": ("sensor", "controller, and on to the actuator"),
    "actuator": ("sensor", "controller and actuator"),
}


def slot_table(schedule: Schedule | None, step: float | None, plants: Sequence[Plant]) -> str:
    """Return CSV with a row for each slot; without a schedule, the header alone."""
    text = io.StringIO()
    writer = csv.writer(text)
    columns = ["plant", "link"] if _has_links(schedule, plants) else ["plant"]
    seconds = ["start_seconds", "seconds"] if step else []
    writer.writerow(["channel", "start", "steps", "period", *columns, *seconds])
    for channel, slots in enumerate(schedule.channels if schedule else (), 1):
        start, period = 0, sum(slot.steps for slot in slots)
        for slot in slots:
            times = [f"{count * step:.12g}" for count in (start, slot.steps)] if step else []
            names = _names(slot)[: len(columns)]
            writer.writerow([channel, start, slot.steps, period, *names, *times])
            start += slot.steps
    return text.getvalue()


def cell_table(
    schedule: Schedule | None,
    step: float | None,
    plants: Sequence[Plant],
    frame: int | None = None,
    reserved: Sequence[int] = (),
) -> str:
    """Return CSV with a row for each step and channel of the frame, or else of the period.

    It can say who sends to whom only if the `plants` are known.
    """
    text = io.StringIO()
    writer = csv.writer(text)
    columns = ["plant"]
    if _has_links(schedule, plants):
        columns += ["link", "sender", "receiver"] if plants else ["link"]
    seconds = ["start_seconds"] if step else []
    writer.writerow(["slot_offset", "channel_offset", "use", *columns, *seconds])
    if schedule is None:
        return text.getvalue()
    steps, taken = frame or schedule.period, set(reserved)
    if steps * len(schedule.channels) > largest.CELLS:
        raise InputError(
            f"cells: the table would pass the limit of {largest.CELLS:,} rows; list slots instead"
        )
    by_name = {plant.name: plant for plant in plants}
    held = {slot.sender: slot for slots in schedule.channels for slot in slots if slot.sender}
    rows = [(*_names(slot), *_ends(slot, by_name.get(slot.plant or ""))) for slot in held.values()]
    blank = [""] * len(columns)
    uses = [("plant", *row[: len(columns)]) for row in rows] + [("idle", *blank)]
    for time, holders in enumerate(schedule.holders(list(held), steps).T.tolist()):
        seconds = [f"{time * step:.12g}"] if step else []
        for channel, holder in enumerate(holders):
            use = ("reserved", *blank) if time in taken and holder < 0 else uses[holder]
            writer.writerow([time, channel, *use, *seconds])
    return text.getvalue()


def _has_links(schedule: Schedule | None, plants: Sequence[Plant]) -> bool:
    slots = (slot for slots in (schedule.channels if schedule else ()) for slot in slots)
    return any(plant.links for plant in plants) or any(slot.link for slot in slots)


def _names(slot: AnySlot) -> tuple[str, str]:
    return _inert(slot.plant or ""), _inert(slot.link or "")


def _ends(slot: AnySlot, plant: Plant | None) -> tuple[str, str]:
    """Return who sends in this slot of the plant, and who receives."""
    if plant is None:
        return "", ""
    if not plant.links:
        return _ENDS_BY_SITE["actuator" if plant.predicts else plant.site]
    return next((_ends_of(link) for link in plant.links if link.name == slot.link), ("", ""))


def _ends_of(link: Link) -> tuple[str, str]:
    if link.outputs:
        return f"sensor of {_carried(link.outputs, 'output')}", "controller"
    return "controller", f"actuator of {_carried(link.inputs, 'input')}"


def _carried(numbers: tuple[int, ...] | str, kind: str) -> str:
    if isinstance(numbers, str):
        return f"all {kind}s"
    *others, last = map(str, numbers)
    return f"{kind}s {', '.join(others)} and {last}" if others else f"{kind} {last}"


def _inert(name: str) -> str:
    """Keep a spreadsheet from taking a name for a formula. Dropping one ' undoes it."""
    return "'" + name if name.lstrip().startswith(tuple("=+-@'＝＋－＠")) else name
