"""The keys of a mapping that a user wrote, in any letter case."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

from ncslab.errors import InputError, shown, suggestion


def fields(
    mapping: object,
    known: Sequence[str],
    problems: list[str],
    misplaced: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Return the mapping under the `known` spelling of its keys, whatever their letter case.

    `misplaced` has the remedy for some unknown keys, in lower case.
    """
    if not isinstance(mapping, Mapping):
        raise InputError(f"must hold keys and values ({_some(known)}), not {shown(mapping)}")
    spelling = _spellings(tuple(known))
    found: dict[str, Any] = {}
    for key, value in mapping.items():
        word = key.strip().lower()
        proper = spelling.get(word)
        if proper is None and misplaced and word in misplaced:
            problems.append(f"unknown key {shown(key)}; {misplaced[word]}")
        elif proper is None:
            hint = suggestion(key, known) or f"; the keys here are {', '.join(known)}"
            problems.append(f"unknown key {shown(key)}{hint}")
        elif proper in found:
            problems.append(f"the key {proper!r} is given twice, in different cases; keep one")
        else:
            found[proper] = value
    return found


def blanks(given: Mapping[str, Any], meanings: Mapping[str, str]) -> list[str]:
    """Refuse these keys without a value. It would pass for the default, and change the proof."""
    return [
        f"{key}: has no value; give {meaning}, or remove the key"
        for key, meaning in meanings.items()
        if key in given and given[key] is None
    ]


@cache
def _spellings(known: tuple[str, ...]) -> dict[str, str]:
    return {key.lower(): key for key in known}


def _some(keys: Iterable[str]) -> str:
    return ", ".join(f"{key}: ..." for key in list(keys)[:3])
