"""What a packet log says, as text, a table and JSON."""

from typing import Any

from ncslab.errors import shown
from ncslab.io.logs.choices import listed
from ncslab.io.logs.keyed import WORDING
from ncslab.model.trace import Trace
from ncslab.runtime import largest
from ncslab.views.tables import Table

NO_PROMISE = (
    "A log of one sender counts that sender's packets, so its limits belong under that plant, "
    "unless the log covers every slot of the channel. A measured limit is no promise: the link can "
    "do worse tomorrow, and a certificate holds only while the limits do. Leave room, and log the "
    "packets at the rate at which the loops will send them."
)
_UNDER_A_PLANT = "    "  # the indentation of a plant's keys in the starter file
_SENDERS_SHOWN = 20  # the worst ones; more would bury the table's note


def headline(trace: Trace) -> str:
    if trace.senders:
        return (
            f"{len(trace.senders):,} senders: {trace.packets:,} packets sent, {trace.lost:,} lost, "
            f"at most {trace.max_losses:,} in a row from one sender"
        )
    return (
        f"{trace.packets:,} packets sent, {trace.lost:,} lost ({100 * trace.loss_rate:.3g}%), "
        f"at most {trace.max_losses:,} in a row"
    )


def reading_sentences(trace: Trace) -> list[str]:
    """Say which columns gave the counter, the outcomes and the senders, and which gave nothing."""
    if trace.reading is None:
        return []
    column, outcomes, sender_columns, unused = trace.reading
    sources = ["the wording of the lines" if name == WORDING else shown(name) for name in outcomes]
    sentences = [f"The counter is {shown(column)}." if column else "Each row is one packet sent."]
    if sources:
        sentences.append(f"Outcomes are taken from {' and '.join(sources)}.")
    else:
        sentences.append("There is no outcome column, so each row is a packet that arrived.")
    if trace.sender is not None:
        sentences.append(f"The sender is {shown(trace.sender)}.")
    elif sender_columns:
        sentences.append(f"Senders are told apart by {listed(sender_columns)}.")
    if unused:
        sentences.append(f"Not used: {listed(unused)}.")
    return [" ".join(sentences)]


def remarks(trace: Trace) -> list[str]:
    """How the log was read, with the notes on each sender that is shown."""
    sentences = [*reading_sentences(trace), *trace.notes]
    for own in _shown_senders(trace):
        if own.notes:
            sentences.append(f"Sender {shown(own.sender)}: {' '.join(own.notes)}")
    return sentences


def _shown_senders(trace: Trace) -> list[Trace]:
    return trace.worst_first[:_SENDERS_SHOWN] if trace.senders else []


def tables(trace: Trace) -> list[Table]:
    if trace.senders:
        return [senders_table(trace), halves_table(trace)]
    return [halves_table(trace)]


def senders_table(trace: Trace) -> Table:
    """A row for each sender, the worst first."""
    steps = [window.steps for window in trace.loss_windows]
    rows = []
    for own in _shown_senders(trace):
        counts = [f"{own.packets:,}", f"{own.lost:,}", f"{100 * own.loss_rate:.3g}%"]
        most = [f"{own.max_losses:,}", *(f"{own.most_lost(k):,}" for k in steps)]
        rows.append([str(own.sender), *counts, *most])
    note = "The next table has the worst of any sender, so its limits hold for all."
    if hidden := len(trace.senders) - len(rows):
        note = f"{hidden:,} more senders have no longer run of losses. {note}"
    header = ["sender", "sent", "lost", "rate", "in a row", *(f"in any {k:,}" for k in steps)]
    return Table(header, rows, note)


def halves_table(trace: Trace) -> Table:
    """The most losses in the whole log and in each half."""
    logs = trace, *trace.halves
    rows = [["in a row", *(f"{log.max_losses:,}" for log in logs)]]
    for _, steps in trace.loss_windows:
        rows.append([f"in any {steps:,}", *(f"{log.most_lost(steps):,}" for log in logs)])
    verdict = "held in its second" if trace.held else "did NOT hold in its second"
    note = f"The limits measured on the log's first half {verdict}."
    if any(steps > trace.span for _, steps in trace.loss_windows):
        note += " A window that is longer than the log says nothing."
    return Table(("most losses", "whole log", "first half", "second half"), rows, note)


def model_sentence(trace: Trace) -> str:
    if trace.senders:
        worst = max(trace.worst_first, key=lambda own: own.loss_rate)
        return f"Sender {shown(worst.sender)} has the highest loss rate. {model_sentence(worst)}"
    fit = trace.gilbert_elliott
    if "burst" not in fit:
        return f"{'Every' if trace.lost else 'No'} packet is lost, so there are no bursts to fit."
    burst = f"{fit['burst']:.3g}" if fit["burst"] < 100 else f"{fit['burst']:,.0f}"
    return (
        f"Gilbert–Elliott fit: bad spells last {burst} packets on average, and lose "
        f"{100 * fit['when_bad']:.3g}% of them; good spells lose {100 * fit['when_good']:.3g}%."
    )


def lines_to_paste(trace: Trace) -> str:
    """The lines of a system file that state the limits: the channels', then each sender's own."""
    blocks = []
    if _has_limits(trace):
        blocks.append(
            "# At the top of the file, only if the log covers every slot of the channel:\n"
            + "\n".join(_limit_lines(trace))
        )
    for own in trace.worst_first:
        # A quoted name has no line break, so it cannot leave its comment.
        sender = "" if own.sender is None else f"sender {own.sender[: largest.NAME]!r}"
        if not _has_limits(own):
            blocks.append(f"# None: {sender or 'this link'} was down for too long.")
            continue
        plant = f"of {sender}" if sender else "that sends these packets"
        lines = [_UNDER_A_PLANT + line for line in _limit_lines(own)]
        blocks.append("\n".join([f"# Under the plant {plant}:", *lines]))
    return "\n\n".join(blocks)


def _has_limits(trace: Trace) -> bool:
    return trace.loss_rate < 1 and trace.max_losses <= largest.LOSSES


def _limit_lines(trace: Trace) -> list[str]:
    windows = [w for w in trace.limits.windows if w.losses <= largest.LOSSES]
    lines = [f"max_losses: {trace.max_losses}"]
    if windows:
        entries = ", ".join(f"{{losses: {m}, steps: {k}}}" for m, k in windows)
        lines.append(f"loss_windows: [{entries}]")
    return [*lines, f"loss_probability: {trace.loss_rate:.3g}"]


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

    data = measured(trace) | {
        "loss_rate": trace.loss_rate,
        "gilbert_elliott": trace.gilbert_elliott,
        "halves": [measured(half) for half in trace.halves],
        "held": trace.held,
        "reading": trace.reading._asdict() if trace.reading else None,
        "sender": trace.sender,
        "notes": [*remarks(trace), NO_PROMISE],
    }
    if trace.senders:
        data["senders"] = {name: trace_data(own) for name, own in trace.senders.items()}
    return data
