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
    """Measure a channel's losses from a packet log.

    Parameters
    ----------
    log : path or array_like
        A table, the output of ping, JSON, or text with counters such as `seq=5`. It may also be 0s
        and 1s (1: lost), in the order sent.
    windows : int or iterable of int
        The lengths of the windows in which to count the most losses.
    wrap : int, optional
        The count at which the log's counter wraps, such as 256, or 0 if it only ever restarts. By
        default this is recognised.
    column : str or int, optional
        The column of the counter, where the log leaves a doubt.
    outcome : str, optional
        The column that says what became of each packet. `"code=200"` also says which value means
        that it arrived.
    sender : str or int, optional
        The one sender to keep.
    sender_column : str or list of str, optional
        The columns that tell senders apart.
    ignore : str or list of str, optional
        The columns to leave out.

    Returns
    -------
    Trace
        It has `packets`, `lost`, `loss_rate`, `max_losses`, `loss_windows`, `gilbert_elliott`, the
        `reading` of the columns, and `held`: whether the limits of the log's first half held in
        its second. With several senders, `senders` has a trace for each, and the limits hold for
        all. `simulate` can replay the trace of one sender.

    Examples
    --------
    >>> import ncslab
    >>> link = ncslab.trace([0, 1, 1, 0, 0, 1, 0, 0, 0, 0], windows=5)
    >>> link.loss_rate, link.max_losses, link.loss_windows[0]
    (0.3, 2, Window(losses=3, steps=5))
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
