"""Plots of a measured link."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from ncslab.analysis.mean_square import RandomLosses
from ncslab.errors import InputError, shown, suggestion
from ncslab.model.trace import Trace
from ncslab.views import axes
from ncslab.views.text import add_fonts, label

SENDERS_DRAWN = len(axes.MARKERS)  # the worst ones; more could not be told apart in grey
_BIN_POINTS = 2.5  # the width of a bin of packets; narrower ones would look like a barcode


def losses(
    trace: Trace, ax: Axes | None = None, *, sender: str | None = None, legend: bool = True
) -> Axes:
    """Draw the losses within a sliding window, against the most that the log's first half showed.

    Where a log has more packets than the Axes can show, each bin has the most of its windows.

    Parameters
    ----------
    trace : Trace
        From `ncslab.trace`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new pyplot figure.
    sender : str, optional
        For a log of several senders. The default is the worst.
    legend : bool
        Whether to add a legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ncslab
    >>> ncslab.plot.losses(ncslab.trace([0, 0, 1, 0, 1, 1] * 50, windows=10)).get_ylabel()
    'lost of the last 10'
    """
    _require_trace(trace, "losses")
    own = trace.worst_first[0]
    if sender is not None:
        senders = trace.senders or {str(trace.sender): trace}
        if str(sender) not in senders:
            raise InputError(f"sender: the log has no {shown(sender)}{suggestion(sender, senders)}")
        own = senders[str(sender)]
    ax = axes.axes_for(ax)
    steps = max((window.steps for window in trace.loss_windows), default=min(trace.span, 100))
    lost = np.cumsum(own.signal, dtype=np.int32)
    lost[steps:] -= lost[:-steps].copy()
    bins = max(int(axes.size_of(ax)[0] / _BIN_POINTS), 10)
    edges = np.unique(np.linspace(0, own.packets, bins + 1).astype(int))
    fill = axes.tint(ax, axes.colour(0), 0.6)
    ax.stairs(np.maximum.reduceat(lost, edges[:-1]), edges, fill=True, color=fill)
    first, line = own.halves[0], axes.line_width(0.7)
    most, top = first.most_lost(steps), 1.08 * max(int(lost.max()), 1)
    ax.plot([first.packets] * 2, [0, top], ":", color=axes.ink(), linewidth=line)
    ax.axhline(most, color=axes.ink(), ls="--", linewidth=line, label="the most in the first half")
    if not own.lost:
        ax.text(
            0.5,
            0.3,
            "no packet was lost",
            transform=ax.transAxes,
            ha="center",
            backgroundcolor=axes.background(ax),
        )
    ax.set(xlim=(0, own.packets), ylim=(0, top), ylabel=f"lost of the last {steps:,}")
    add_fonts(
        ax.set_xlabel(f"packets of {label(str(own.sender), 24)}" if own.sender else "packets")
    )
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    if legend:
        axes.legend_on_top(ax)
    return ax


def bursts(trace: Trace, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """Draw how many runs of losses were at least so long, beside what the fitted model expects.

    Parameters
    ----------
    trace : Trace
        From `ncslab.trace`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new pyplot figure.
    legend : bool
        Whether to add a legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ncslab
    >>> ax = ncslab.plot.bursts(ncslab.trace([0, 0, 1, 0, 1, 1] * 50))
    >>> ax.lines[0].get_ydata().tolist()
    [100, 50]
    """
    _require_trace(trace, "bursts")
    if not trace.lost:
        raise InputError("plot.bursts: this log lost no packet, so there is nothing to draw")
    ax = axes.axes_for(ax)
    lengths, counts = np.unique(trace.runs, return_counts=True)
    ax.plot(lengths, np.cumsum(counts[::-1])[::-1], "o", color=axes.colour(0), label="the log")
    if not trace.senders and "burst" in trace.gilbert_elliott:
        moves, rates, shares = RandomLosses(**trace.gilbert_elliott).chain()
        start, step = shares * (1 - rates), moves * rates
        runs = np.unique(np.linspace(1, trace.max_losses + 1, 60).astype(int))
        expected = [(start @ np.linalg.matrix_power(step, k)).sum() * trace.packets for k in runs]
        ax.plot(runs, expected, "-", color=axes.colour(1), label="Gilbert-Elliott fit")
    ax.set(xlim=(0.5, trace.max_losses + 1.5), ylim=(0.3, 2 * max(len(trace.runs), 5)))
    ax.set(xlabel="losses in a row", ylabel="runs at least so long", yscale="log")
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    ax.yaxis.set_minor_formatter(NullFormatter())
    if legend:
        axes.legend_on_top(ax)
    return ax


def loss_windows(trace: Trace, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """Draw the most losses in a window of each length, beside what ℓ alone would admit.

    Parameters
    ----------
    trace : Trace
        From `ncslab.trace`. Of several senders, the five worst are drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new pyplot figure.
    legend : bool
        Whether to add a legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ncslab
    >>> ncslab.plot.loss_windows(ncslab.trace([0, 0, 1, 0, 1, 1] * 50)).get_xlabel()
    'packets in the window'
    """
    _require_trace(trace, "loss_windows")
    ax = axes.axes_for(ax)
    longest = min(max([100, *(2 * w.steps for w in trace.loss_windows)]), trace.span)
    steps, block = np.unique(np.geomspace(1, longest, 16).astype(int)), trace.max_losses + 1
    name = rf"$\ell$ = {trace.max_losses:,} alone"
    ax.plot(steps, steps - steps // block, "--", color=axes.ink(), label=name)
    for index, own in enumerate(trace.worst_first[:SENDERS_DRAWN]):
        name = " " + label(str(own.sender), 14) if trace.senders else "the log"
        most, marker = [own.most_lost(k) for k in steps], axes.MARKERS[index]
        ax.plot(steps, most, "-", color=axes.colour(index), marker=marker, mfc="none", label=name)
    ax.set(xlabel="packets in the window", ylabel="most losses", xscale="log")
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    if legend:
        axes.legend_on_top(ax)
    return ax


def _require_trace(trace: object, function: str) -> None:
    if not isinstance(trace, Trace):
        raise axes.refusal(function, "a packet log that ncslab.trace has read", trace)
