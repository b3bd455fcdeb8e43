"""A progress bar on standard error that appears only when work turns out to be long."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield `items`. Logs get an update every few seconds, terminals more often."""
    interval = 0.2 if sys.stderr.isatty() else 5.0
    yield from tqdm(items, label, total, leave=False, delay=3.0, mininterval=interval)
