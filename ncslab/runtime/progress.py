"""Progress on standard error, shown only when work turns out to be long.

The clock decides what is printed here, and nothing else.
"""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

T = TypeVar("T")
# Seconds between lines. Fewer would clutter a log, and more would leave the user in doubt.
_QUIET = 4.0
_REDRAW = 0.2  # the same for a line that replaces the one before it


@dataclass(eq=False)
class _Stage:
    """A stage of the work. `done` is None if it has no items to count."""

    label: str
    done: int | None = None
    total: int | None = None
    start: float = field(default_factory=time.monotonic)

    def line(self, now: float) -> str:
        line = self.label
        if self.done is not None:
            line += f": {self.done:,}"
        if self.total:
            line += f" of {self.total:,}"
        if now - self.start >= _QUIET:
            line += f" ({now - self.start:.0f} s so far)"
        return line


class _Display(threading.local):
    """The stages that this thread is in, the innermost last, and where they are shown."""

    def __init__(self) -> None:
        self.stages: list[_Stage] = []
        self.listener: Callable[[str], None] | None = None
        self.muted = False
        self.due = 0.0  # the time of the next line
        self.width = 0  # of the line that stands in the terminal

    def show(self, now: float) -> None:
        stage = self.stages[-1]
        self.due = now + _REDRAW
        if self.listener:
            self.listener(stage.line(now))
        elif sys.stderr.isatty():
            self.draw(_bar(stage, now))
        else:
            self.due = now + _QUIET
            print(stage.line(now), file=sys.stderr)

    def draw(self, line: str) -> None:
        print(line.ljust(self.width), end="\r", file=sys.stderr, flush=True)
        self.width = len(line)


_display = _Display()


def _bar(stage: _Stage, now: float) -> str:
    if not stage.total:
        return stage.line(now)
    from tqdm import tqdm

    columns = shutil.get_terminal_size().columns - 1
    return str(tqdm.format_meter(stage.done, stage.total, now - stage.start, columns, stage.label))


def pulse() -> None:
    """Show the present stage if a line is due. Counting work calls this, so long tasks show too."""
    if _display.stages and (now := time.monotonic()) > _display.due:
        _display.show(now)


@contextmanager
def stage(label: str, total: int | None = None) -> Iterator[_Stage]:
    """Name the work of a block, for the lines that appear while no stage within it is running."""
    own, stages = _Stage(label, total=total), _display.stages
    if _display.muted:
        yield own
        return
    if not stages:
        _display.due = own.start + (_REDRAW if _display.listener else _QUIET)
    stages.append(own)
    try:
        yield own
    finally:
        stages.remove(own)
        if _display.width:
            _display.draw("")


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield `items`. A terminal gets a bar; a log or a notebook, a line every few seconds.

    The count follows the `label`, which therefore names what is counted: "Plants read: 2 of 8".
    """
    with stage(label, len(items) if isinstance(items, Sized) else total) as own:
        own.done = 0
        for item in items:
            pulse()
            yield item
            own.done += 1


@contextmanager
def heard_by(listen: Callable[[str], None]) -> Iterator[None]:
    """Send the block's progress lines to `listen` instead, and more often."""
    outer, _display.listener = _display.listener, listen
    try:
        yield
    finally:
        _display.listener = outer


@contextmanager
def muted() -> Iterator[None]:
    """Hide the stages that begin in this block. The stage round it is still shown."""
    outer, _display.muted = _display.muted, True
    try:
        yield
    finally:
        _display.muted = outer
