"""Progress on standard error, shown only when work turns out to be long."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
_QUIET = 3.0  # seconds
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


@contextmanager
def heard_by(listen: Callable[[str], None]) -> Iterator[None]:
    """Send the block's progress lines to `listen` instead, and more often."""
    token = _listener.set(listen)
    try:
        yield
    finally:
        _listener.reset(token)


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield `items`. A terminal gets a bar; a log or a notebook, a line every few seconds."""
    total = len(items) if isinstance(items, Sized) else total
    listen = _listener.get()
    if sys.stderr.isatty() and not listen:
        from tqdm import tqdm

        yield from tqdm(items, label, total, leave=False, delay=_QUIET, mininterval=0.2)
        return
    last = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() > last + (0.1 if listen else _QUIET):
            last = time.monotonic()
            line = f"{label}: {done:,}" + (f" of {total:,}" if total else "")
            if listen:
                listen(line)
            else:
                print(line, file=sys.stderr)
        yield item
