"""Progress on standard error, shown only when work turns out to be long."""

import sys
import time
from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

T = TypeVar("T")
_QUIET = 3.0  # seconds


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield `items`. A terminal gets a bar; a log or a notebook, a line every few seconds."""
    total = len(items) if isinstance(items, Sized) else total
    if sys.stderr.isatty():
        from tqdm import tqdm

        yield from tqdm(items, label, total, leave=False, delay=_QUIET, mininterval=0.2)
        return
    last = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() > last + _QUIET:
            last = time.monotonic()
            print(f"{label}: {done:,}" + (f" of {total:,}" if total else ""), file=sys.stderr)
        yield item
