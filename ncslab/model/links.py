"""The links of a loop: which measurements and inputs each carries, and what it may lose.

In each step, every link delivers or does not. The *outcome* of a step is a number whose bit k is
set if link k delivers. A loop without `links` has one, which its `site` describes.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ncslab.errors import InputError, located, shown, suggestion, whole_number
from ncslab.model.losses import LossLimits, Window, own_losses
from ncslab.model.names import check_name
from ncslab.runtime import largest

NONE, EVERY = 0, -1  # the outcomes in which no link delivers, and in which all do
WIRED = 0  # in place of a link's bit
_EXAMPLE = "{name: up, outputs: [1]}"


class Link(NamedTuple):
    """It carries some `outputs` to the controller, or some `inputs` from it.

    These are numbered from 1, or are "all". Its limits on losses count its own packets.
    """

    name: str
    outputs: tuple[int, ...] | str = ()
    inputs: tuple[int, ...] | str = ()
    max_losses: int | None = None
    loss_windows: tuple[Window, ...] = ()
    loss_probability: float | None = None

    @property
    def losses(self) -> LossLimits | None:
        """Its own limits, if it has any."""
        if self.max_losses is None and not self.loss_windows:
            return None
        return LossLimits.of(self.max_losses, self.loss_windows)

    def carries(self, kind: str, number: int) -> bool:
        """Whether it carries this one of the "outputs" or the "inputs"."""
        listed = getattr(self, kind)
        return listed == "all" or number in listed


def carriers(links: Sequence[Link], kind: str, count: int) -> tuple[int, ...]:
    """Return, for each of the "outputs" or "inputs", the bit of the link that carries it."""
    return tuple(
        sum(1 << k for k, link in enumerate(links) if link.carries(kind, number))
        for number in range(1, count + 1)
    )


def has_two_hops(links: Sequence[Link]) -> bool:
    """Whether there are links in both directions."""
    return any(link.outputs for link in links) and any(link.inputs for link in links)


def links_from(given: object, inputs: int, outputs: int) -> tuple[Link, ...]:
    """Check the user's links, for a plant with so many inputs and outputs."""
    if not isinstance(given, Sequence) or isinstance(given, str | Link):
        raise InputError(f"links: must be a list, such as [{_EXAMPLE}], not {shown(given)}")
    if len(given) > largest.LINKS:
        raise InputError(
            f"links: {len(given):,} pass the limit of {largest.LINKS} for one plant; let sensors "
            "or actuators that send together share a link"
        )
    links: list[Link] = []
    for number, entry in enumerate(given, 1):
        with located(f"links: link {number}"):
            parts = _parts(entry)
        with located(f"links: link {parts['name']!r}"):
            link = _link(parts, inputs, outputs)
            for other in links:
                _require_apart(link, other, inputs, outputs)
        links.append(link)
    return tuple(links)


def _parts(entry: Any) -> dict[str, Any]:
    parts = entry._asdict() if isinstance(entry, Link) else entry
    if not isinstance(parts, Mapping):
        raise InputError(f"must hold keys and values, such as {_EXAMPLE}, not {shown(entry)}")
    for key in parts:
        if key not in Link._fields:
            hint = suggestion(key, Link._fields) or f"; the keys are {', '.join(Link._fields)}"
            raise InputError(f"unknown key {shown(key)}{hint}")
    if parts.get("name") is None:
        raise InputError("name: is missing; a slot names its link, so give one such as name: up")
    check_name(parts["name"], "link", "up")
    return dict(parts)


def _link(parts: dict[str, Any], inputs: int, outputs: int) -> Link:
    measured = numbered(parts.get("outputs"), "outputs", outputs)
    applied = numbered(parts.get("inputs"), "inputs", inputs)
    if measured and applied:
        raise InputError("has both outputs and inputs, but a link goes one way; make it two links")
    if not (measured or applied):
        raise InputError("carries nothing; give its outputs or its inputs, as a list or as all")
    own = own_losses(*map(parts.get, ("max_losses", "loss_windows", "loss_probability")))
    own.pop("losses", None)
    return Link(str(parts["name"]), measured, applied, **own)


def numbered(given: Any, field: str, count: int, kind: str = "") -> tuple[int, ...] | str:
    """Read "all", or some of the plant's `count` inputs or outputs, numbered from 1."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if given is None:
        return ()
    if isinstance(given, str) and given == "all":
        return "all"
    malformed = f"{field}: must be all, or a list such as [1, 2], not {shown(given)}"
    if isinstance(given, str | Mapping):
        raise InputError(malformed)
    kind = kind or field
    entries = list(given[: largest.ORDER + 1]) if isinstance(given, Sequence) else [given]
    try:
        numbers = [whole_number(entry, field, -(10**9), 10**9) for entry in entries]
    except InputError:
        raise InputError(malformed) from None
    for number in numbers:
        if not 1 <= number <= count:
            known = f"its {kind} are numbered from 1 to {count}"
            if count == 1:
                known = f"its only {kind[:-1]} is number 1"
            raise InputError(f"{field}: the plant has no {kind[:-1]} {number}; {known}")
        if numbers.count(number) > 1:
            raise InputError(f"{field}: {number} is listed twice; remove one")
    return tuple(sorted(numbers))


def _require_apart(link: Link, other: Link, inputs: int, outputs: int) -> None:
    if link.name == other.name:
        raise InputError("name: two links have it; rename one")
    for kind, count in (("outputs", outputs), ("inputs", inputs)):
        for number in range(1, count + 1):
            if link.carries(kind, number) and other.carries(kind, number):
                raise InputError(
                    f"{kind}: link {other.name!r} carries {kind[:-1]} {number} too; "
                    "give it to one of them"
                )
