"""Measure a channel from its packet log."""

import os
from collections.abc import Iterable

from numpy.typing import ArrayLike

from ncslab.errors import InputError, whole_number
from ncslab.io.files import PathLike, as_path
from ncslab.io.logs.choices import Choices
from ncslab.io.logs.reading import given_log, read_log
from ncslab.model.trace import Trace
from ncslab.runtime import largest


def trace(
    log: PathLike | ArrayLike,
    windows: Iterable[int] | int = (),
    *,
    wrap: int | None = None,
    column: str | int | None = None,
    outcome: str | None = None,
    sender: str | int | None = None,
    sender_column: str | list[str] | None = None,
    ignore: str | list[str] | None = None,
) -> Trace:
    """Measure a channel's losses from a packet log, or from 0s and 1s (1: lost).

    A log is a table, the output of ping, JSON, or text with counters such as `seq=5`. `windows` are
    the lengths of the windows to measure. A counter that wraps is recognised; or else give `wrap`,
    such as 256, or 0 if it only ever restarts.

    Where the log leaves a doubt, `column` names the counter, `outcome` the column that says what
    became of each packet (`"code=200"` also says which value means arrived), `sender_column` the
    columns that tell senders apart, and `ignore` those to leave out. `sender` keeps one sender.

    The answer has `packets`, `lost`, `loss_rate`, `max_losses`, `loss_windows`, `gilbert_elliott`,
    the `reading` of the columns, and `held`: whether the limits of the log's first half held in its
    second. With several senders, `senders` has a trace for each, and the limits hold for all.
    `simulate` can replay the trace of one sender.
    """
    asked = windows if isinstance(windows, Iterable) else [windows]
    steps = tuple(dict.fromkeys(whole_number(k, "window", 1, largest.WINDOW_STEPS) for k in asked))
    if len(steps) > largest.WINDOWS:
        raise InputError(f"window: ask for at most {largest.WINDOWS} lengths")
    if wrap is not None and (wrap := whole_number(wrap, "wrap", 0, 2**62)) in range(1, 8):
        raise InputError("wrap: must be 0, or the count of the counter's numbers, from 8 on")
    choices = Choices.of(
        wrap=wrap,
        column=column,
        outcome=outcome,
        sender=sender,
        sender_column=sender_column,
        ignore=ignore,
    )
    if isinstance(log, str | os.PathLike):
        return read_log(as_path(log), steps, choices)
    return given_log(log, steps, choices)
