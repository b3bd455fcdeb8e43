"""What a packet log says, as text, a table and JSON."""

from typing import Any

from ncslab import limits
from ncslab.model.trace import Trace
from ncslab.views.tables import Table

NO_PROMISE = (
    "A measured limit is no promise: the link can do worse tomorrow, and a certificate holds only "
    "while the limits do. Leave room, and log one packet a step, as the loops will send them."
)


def headline(trace: Trace) -> str:
    return (
        f"{trace.packets:,} packets sent, {trace.lost:,} lost ({100 * trace.loss_rate:.3g}%), "
        f"at most {trace.max_losses:,} in a row"
    )


def halves_table(trace: Trace) -> Table:
    """The most losses in the whole log and in each half."""
    logs = trace, *trace.halves
    rows = [["in a row", *(f"{log.max_losses:,}" for log in logs)]]
    for _, steps in trace.loss_windows:
        rows.append([f"in any {steps:,}", *(f"{log.most_lost(steps):,}" for log in logs)])
    verdict = "held in its second" if trace.held else "did NOT hold in its second"
    note = f"The limits measured on the log's first half {verdict}."
    if any(steps > trace.packets for _, steps in trace.loss_windows):
        note += " A window that is longer than the log says nothing."
    return Table(("most losses", "whole log", "first half", "second half"), rows, note)


def model_sentence(trace: Trace) -> str:
    fit = trace.gilbert_elliott
    if "burst" not in fit:
        return f"{'Every' if trace.lost else 'No'} packet is lost, so there are no bursts to fit."
    burst = f"{fit['burst']:.3g}" if fit["burst"] < 100 else f"{fit['burst']:,.0f}"
    return (
        f"Gilbert–Elliott fit: bad spells last {burst} packets on average, and lose "
        f"{100 * fit['when_bad']:.3g}% of them; good spells lose {100 * fit['when_good']:.3g}%."
    )


def lines_to_paste(trace: Trace) -> str:
    """The lines of a system file that state the measured limits."""
    if trace.lost == trace.packets or trace.max_losses > limits.LOSSES:
        return "# None: this link was down for too long."
    windows = [w for w in trace.limits.windows if w.losses <= limits.LOSSES]
    listed = ", ".join(f"{{losses: {m}, steps: {k}}}" for m, k in windows)
    lines = [f"max_losses: {trace.max_losses}", *[f"loss_windows: [{listed}]"] * bool(listed)]
    return "\n".join([*lines, f"loss_probability: {trace.loss_rate:.3g}"])


def trace_data(trace: Trace) -> dict[str, Any]:
    def measured(log: Trace) -> dict[str, Any]:
        return {
            "packets": log.packets,
            "lost": log.lost,
            "max_losses": log.max_losses,
            "loss_windows": [
                {"losses": log.most_lost(steps), "steps": steps} for _, steps in trace.loss_windows
            ],
        }

    return measured(trace) | {
        "loss_rate": trace.loss_rate,
        "gilbert_elliott": trace.gilbert_elliott,
        "halves": [measured(half) for half in trace.halves],
        "held": trace.held,
        "notes": [*trace.notes, NO_PROMISE],
    }
