"""The limits on losses, which a system file gives for its channels, a plant or a link."""

from typing import Any

from ncslab.errors import InputError, collected, located, unit_interval, whole_number
from ncslab.io.fields import fields
from ncslab.io.numbers import setting
from ncslab.model.losses import Window, windows_from
from ncslab.runtime import largest

NEVER_BLANK = {
    "max_losses": "the most packets that it loses in a row",
    "loss_windows": "a list such as [{losses: 3, steps: 50}]",
    "loss_probability": "a number from 0 to 1",
}


def read_losses(given: dict[str, Any], problems: list[str]) -> dict[str, Any]:
    """Return those of `max_losses`, `loss_probability` and `loss_windows` that have a value."""
    found: dict[str, Any] = {}
    if given.get("max_losses") is not None:
        with collected(problems):
            in_a_row = setting(given["max_losses"])
            found["max_losses"] = whole_number(in_a_row, "max_losses", 0, largest.LOSSES)
    if given.get("loss_probability") is not None:
        with collected(problems):
            chance = setting(given["loss_probability"])
            found["loss_probability"] = unit_interval(chance, "loss_probability")
    if given.get("loss_windows") is not None:
        with collected(problems):
            found["loss_windows"] = windows_from(_windows(given["loss_windows"]))
    return found


def _windows(entries: object) -> object:
    """Read the keys in any case, and the numbers. One window needs no list."""
    entries = [entries] if isinstance(entries, dict) else entries
    if not isinstance(entries, list) or len(entries) > largest.WINDOWS:
        return entries
    found = []
    for number, entry in enumerate(entries, 1):
        with located(f"loss_windows: window {number}"):
            faults: list[str] = []
            given = fields(entry, Window._fields, faults)
            if faults:
                raise InputError(*faults)
            found.append({key: setting(value) for key, value in given.items()})
    return found
