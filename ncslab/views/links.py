"""Panels about a measured link."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ncslab.analysis.mean_square import RandomLosses
from ncslab.model.trace import Trace
from ncslab.views.style import BLUE, GREY, ORANGE, RED

_BINS = 1500


def losses_over_time(ax: Axes, trace: Trace) -> None:
    """Draw the losses within a sliding window, against the most that the first half showed."""
    steps = max((w.steps for w in trace.loss_windows), default=min(trace.packets, 100))
    total = np.cumsum(trace.signal, dtype=np.int32)
    total[steps:] -= total[:-steps].copy()
    edges = np.unique(np.linspace(0, trace.packets, _BINS + 1).astype(int))
    ax.stairs(np.maximum.reduceat(total, edges[:-1]), edges, fill=True, color=BLUE)
    ax.axvline(trace.halves[0].packets, color=GREY, lw=1)
    most = trace.halves[0].most_lost(steps)
    ax.axhline(most, color=RED, ls="--", lw=1, label="the most in the first half")
    ax.set(xlim=(0, trace.packets), ylim=(0, 1.25 * max(total.max(), 1)), xlabel="packet")
    ax.set_ylabel(f"lost of the last {steps:,}")
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.legend(loc="upper left")


def run_lengths(ax: Axes, trace: Trace) -> None:
    """Draw how many runs of losses were at least so long, beside what the fitted model expects."""
    lengths, counts = np.unique(trace.runs, return_counts=True)
    ax.plot(lengths, np.cumsum(counts[::-1])[::-1], "o", color=BLUE, ms=4, label="the log")
    if trace.lost and "burst" in trace.gilbert_elliott:
        moves, rates, shares = RandomLosses(**trace.gilbert_elliott).chain()
        start, step = shares * (1 - rates), moves * rates
        shown = np.unique(np.linspace(1, trace.max_losses + 1, 60).astype(int))
        expected = [(start @ np.linalg.matrix_power(step, k)).sum() * trace.packets for k in shown]
        ax.plot(shown, expected, color=ORANGE, label="Gilbert–Elliott fit")
    ax.set(xlim=(0.5, trace.max_losses + 1.5), ylim=(0.3, 3 * max(len(trace.runs), 4)))
    ax.set(xlabel="packet losses in a row", ylabel="runs at least so long", yscale="log")
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    ax.legend()


def tightest_windows(ax: Axes, trace: Trace) -> None:
    """Draw the most losses in a window of each length, beside what ℓ alone would admit."""
    longest = min(max([100, *(2 * w.steps for w in trace.loss_windows)]), trace.packets)
    steps, block = np.unique(np.geomspace(1, longest, 24).astype(int)), trace.max_losses + 1
    ax.plot(steps, steps - steps // block, color=GREY, label=f"what ℓ = {block - 1:,} admits")
    ax.plot(steps, [trace.most_lost(k) for k in steps], "o-", color=BLUE, ms=3, label="the log")
    ax.set(xlabel="packets in the window", ylabel="most losses", xscale="log")
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.legend()
