"""A plant's `links`, as system and result files hold them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ncslab.errors import InputError, collected, shown
from ncslab.io.documents.certificates import windows_data
from ncslab.io.documents.losses import NEVER_BLANK, read_losses
from ncslab.io.documents.strict import integers, items, keyed, part
from ncslab.io.fields import blanks, fields
from ncslab.io.numbers import written_matrix
from ncslab.model.links import Link
from ncslab.model.plant import Plant
from ncslab.runtime import largest

_CARRIED = ("outputs", "inputs")
_NEVER_BLANK = dict.fromkeys(_CARRIED, "all, or a list such as [1, 2]") | NEVER_BLANK
_OF_THE_PLANT = "it belongs to the plant, beside links"
_MISPLACED = {
    **dict.fromkeys(("delay", "dead_time", "sample_time", "actuator"), _OF_THE_PLANT),
    "channel": "the schedule says which channel a link uses",
    "states": "a link carries outputs, which are the states if the plant has no C",
}


def read_links(entries: object) -> object:
    """Read the keys in any case, and the numbers. One link needs no list."""
    entries = [entries] if isinstance(entries, dict) and not _by_name(entries) else entries
    if entries == []:
        raise InputError("links: is empty; list some, or remove the key")
    if not isinstance(entries, list) or len(entries) > largest.LINKS:
        return entries  # for the model to refuse
    links, problems = [], list[str]()
    for number, entry in enumerate(entries, 1):
        name = entry.get("name") if isinstance(entry, dict) else None
        with collected(problems, f"links: link {shown(name) if name else number}"):
            links.append(_link(entry))
    if problems:
        raise InputError(*problems)
    return links


def _by_name(entries: dict[str, Any]) -> bool:
    return all(isinstance(entry, dict) for entry in entries.values())


def _link(entry: object) -> dict[str, Any]:
    problems: list[str] = []
    given = fields(entry, Link._fields, problems, _MISPLACED)
    problems += blanks(given, _NEVER_BLANK)
    link = given | read_losses(given, problems)
    for key in _CARRIED:
        with collected(problems, key):
            link[key] = read_numbered(given.get(key))
    if problems:
        raise InputError(*problems)
    return link


def read_numbered(value: object) -> object:
    """Read `all`, a number, a list of numbers or MATLAB's `[1 2]`, for the model to check."""
    if isinstance(value, str) and value.strip().lower() == "all":
        return "all"
    if not isinstance(value, str | list):
        return value
    with suppress(InputError, ValueError):  # the latter for rows of unequal length
        numbers = np.array(written_matrix(value), dtype=float, ndmin=1)
        if numbers.size == max(numbers.shape):
            return [int(x) if x.is_integer() else x for x in numbers.ravel().tolist()]
    raise InputError(f"must be all, or a list of numbers from 1 such as [1, 2], not {shown(value)}")


def go_both_ways(links: object) -> bool:
    """Whether some of the links that have been read carry outputs, and others inputs."""
    entries = [e for e in links if isinstance(e, dict)] if isinstance(links, list) else []
    return all(any(entry.get(key) for entry in entries) for key in _CARRIED)


def losses_data(owner: Plant | Link) -> dict[str, Any]:
    """Return the limits on losses and the probability of one, as far as it has its own."""
    data = {
        "max_losses": owner.max_losses,
        "loss_windows": windows_data(owner.loss_windows) or None,
        "loss_probability": owner.loss_probability,
    }
    return {key: value for key, value in data.items() if value is not None}


def links_data(links: Sequence[Link]) -> list[dict[str, Any]]:
    entries = []
    for link in links:
        kind, carried = ("outputs", link.outputs) if link.outputs else ("inputs", link.inputs)
        listed = carried if carried == "all" else list(carried)
        entries.append({"name": link.name, kind: listed} | losses_data(link))
    return entries


def stored_links(value: object) -> list[dict[str, Any]]:
    """Check the form of a result's links. The model checks what they say."""
    links = [keyed(entry, ("name",), Link._fields[1:]) for entry in items(value)]
    for link in links:
        for key in _CARRIED:
            if link.get(key) != "all":
                part(link, key, integers)
    return links
