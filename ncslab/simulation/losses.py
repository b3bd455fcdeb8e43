"""Loss signals: booleans by run, channel and step, true where the packet is lost.

A plant with its own limits loses its packets apart from the channels. Its slots stand in the same
signals, and count as delivered for the channels' limits.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ncslab.errors import InputError, located
from ncslab.model.losses import LossLimits, Window
from ncslab.model.plant import Plant
from ncslab.model.result import Pattern
from ncslab.model.schedule import Schedule
from ncslab.model.system import System, plant_index
from ncslab.model.trace import Trace
from ncslab.numerics.arrays import Array, Indices, Mask
from ncslab.numerics.equations import spectral_radius

Signals = Mask
KINDS = ("none", "random", "bursts", "maximal")


class Packets(NamedTuple):
    """The channel and the step of each packet of one plant, in the order sent."""

    channels: Indices
    steps: Indices


class Traffic:
    """Who sends when. `holder` has the sender's index by channel and step, or -1 if idle."""

    def __init__(self, system: System, schedule: Schedule, steps: int) -> None:
        self.system, self.holder = system, schedule.holders(system.names, steps)
        self.own_links = [index for index, plant in enumerate(system.plants) if plant.losses]

    def packets(self, indices: Sequence[int]) -> Iterator[Packets]:
        """Yield the packets of each of these plants."""
        steps, channels = np.nonzero(np.isin(self.holder.T, indices))
        senders = self.holder[channels, steps]
        order = np.argsort(senders, kind="stable")
        firsts = np.searchsorted(senders[order], indices, side="left")
        ends = np.searchsorted(senders[order], indices, side="right")
        for first, end in zip(firsts, ends, strict=True):
            yield Packets(channels[order[first:end]], steps[order[first:end]])

    def on_channels(self) -> Mask:
        """Return, by channel and step, where the channels' limits count a loss."""
        return ~np.isin(self.holder, self.own_links)


def limited_losses(
    kind: str,
    runs: int,
    chances: Array,
    times: Indices,
    losses: LossLimits,
    rng: np.random.Generator,
) -> Signals:
    """Return losses of one of the `KINDS`, by run, by link and by packet.

    Each link has a packet at each of the rising `times`, and a row of `chances`. A packet whose
    loss would break a limit arrives, and so does one whose chance is NaN. Otherwise `random` loses
    each packet with its chance, `bursts` starts a run of as many losses as are allowed with that
    chance, and `maximal` loses every packet.
    """
    lost, windows = np.zeros((runs, *chances.shape), dtype=bool), losses.every
    if kind == "none":
        return lost
    exposed = ~np.isnan(chances)
    follows = np.diff(times, prepend=-2) == 1
    counts = np.zeros((len(windows), *lost.shape[:2]), dtype=int)  # of losses within each window
    most = np.array([window.losses for window in windows])[:, None, None]
    oldest, ticks = [0] * len(windows), times.tolist()
    for packet, time in enumerate(ticks):
        for index, window in enumerate(windows):
            while ticks[oldest[index]] <= time - window.steps:
                counts[index] -= lost[:, :, oldest[index]]
                oldest[index] += 1
        wanted = rng.random(lost.shape[:2]) < chances[:, packet]
        if kind == "maximal":
            wanted = exposed[:, packet]
        elif kind == "bursts" and follows[packet]:
            wanted |= lost[:, :, packet - 1] & exposed[:, packet]
        lost[:, :, packet] = wanted & (counts < most).all(axis=0)
        counts += lost[:, :, packet]
    return lost


def draw_losses(
    kind: str, traffic: Traffic, runs: int, chances: Array, rng: np.random.Generator
) -> Signals:
    """Return signals of one of the `KINDS`. `chances` has one for each plant, and one for idle.

    Where all plants follow the network, a channel's losses do not depend on the schedule, so that
    two schedules can be compared under the same ones. Otherwise most slots may be idle, and only
    packets that are sent get lost.
    """
    system, holder = traffic.system, traffic.holder
    lost, exposed = np.zeros((runs, *holder.shape), dtype=bool), traffic.on_channels()
    if not all(plant.follows_network for plant in system.plants):
        exposed &= holder >= 0
    times = np.flatnonzero(exposed.any(axis=0))
    by_slot = np.where(exposed, chances[holder], np.nan)[:, times]
    lost[:, :, times] = limited_losses(kind, runs, by_slot, times, system.losses, rng)

    # Links with equal limits and as many packets are drawn together, for speed.
    alike: defaultdict[tuple[LossLimits, int], dict[int, Packets]] = defaultdict(dict)
    for index, sent in zip(traffic.own_links, traffic.packets(traffic.own_links), strict=True):
        alike[system.plants[index].losses or system.losses, len(sent.steps)][index] = sent
    for (limits, count), links in alike.items():
        by_packet = np.broadcast_to(chances[list(links), None], (len(links), count))
        drawn = limited_losses(kind, runs, by_packet, np.arange(count), limits, rng)
        for row, sent in enumerate(links.values()):
            lost[:, sent.channels, sent.steps] = drawn[:, row]
    return lost


def breaches(lost: Signals, traffic: Traffic) -> list[str]:
    """Say where the signals first break each limit that they break."""
    system, found = traffic.system, []
    if len(traffic.own_links) < len(system.plants):
        for channel, step, window in _excesses(lost & traffic.on_channels(), system.losses):
            limit = _limit_text(window, system.losses, "steps")
            found.append(f"channel {channel + 1} loses more than {limit} at step {step}")
    for index, sent in zip(traffic.own_links, traffic.packets(traffic.own_links), strict=True):
        plant = system.plants[index]
        limits = plant.losses or system.losses
        for _, packet, window in _excesses(lost[:, None, sent.channels, sent.steps], limits):
            limit, step = _limit_text(window, limits, "of its packets"), sent.steps[packet]
            found.append(f"plant {plant.name!r} loses more than {limit} at step {step}")
    return found


def _excesses(lost: Signals, losses: LossLimits) -> Iterator[tuple[int, int, Window]]:
    """Yield the row and the column at which each window is first broken, with that window."""
    total = np.cumsum(lost, axis=2, dtype=np.int32)
    for window in losses.every:
        within = total.copy()
        within[..., window.steps :] -= total[..., : -window.steps]
        if (excess := within > window.losses).any():
            column, _, row = np.unravel_index(
                excess.transpose(2, 0, 1).argmax(), (lost.shape[2], *lost.shape[:2])
            )
            yield int(row), int(column), window


def _limit_text(window: Window, losses: LossLimits, counted: str) -> str:
    if window == Window(losses.in_a_row, losses.block):
        return f"{window.losses} packets in a row"
    return f"{window.losses:,} in any {window.steps:,} {counted}"


def given_losses(signals: ArrayLike, traffic: Traffic, runs: int) -> Signals:
    """Check the user's signals, by channel and step or by run, channel and step."""
    channels, steps = traffic.holder.shape
    try:
        raw = np.asarray(signals)
        if raw.dtype.kind not in "biuf" or not np.isin(raw, (0, 1)).all():
            raise ValueError
        lost = np.broadcast_to(raw.astype(bool), (runs, channels, steps))
    except ValueError:
        raise InputError(
            f"losses: must be 0s and 1s (1: lost), {channels}×{steps} (channels × steps) "
            f"or {runs}×{channels}×{steps} (runs first)"
        ) from None
    if broken := breaches(lost, traffic):
        raise InputError(
            f"losses: {broken[0]}; deliver one, raise max_losses or the window, or pass "
            "ncslab.trace(signal) to replay it all the same"
        )
    return lost


def logged_losses(logs: Sequence[Trace], traffic: Traffic, runs: int) -> Signals:
    """Replay one log on each channel, or the same on all.

    A single log goes to the plants' own packets instead, if all plants have their own limits or
    if its senders are named as plants. A log's first replay starts at its first packet. Any others
    start evenly spread over it.
    """
    names, (channels, steps) = traffic.system.names, traffic.holder.shape
    if len(logs) == 1 and logs[0].senders and logs[0].senders.keys() <= set(names):
        return senders_losses(logs[0].senders, traffic, runs)
    if len(logs) == 1 and len(traffic.own_links) == len(names):
        return senders_losses(dict.fromkeys(names, logs[0]), traffic, runs)
    if len(logs) not in (1, channels):
        raise InputError(
            f"losses: give one log, one for each of the {channels} channels, or a mapping from "
            "plants' names to logs"
        )
    with located("losses"):  # a log of several senders has no signal, and asks for one of them
        shortest = min(len(log.signal) for log in logs)
    if steps > shortest:
        raise InputError(f"steps: the log has {shortest:,} packets; ask for no more steps")
    replays = []
    for log in logs:
        starts = np.linspace(0, log.packets - steps, runs * channels // len(logs)).astype(int)
        replays.append(log.signal[starts[:, None] + np.arange(steps)].reshape(runs, -1, steps))
    return np.concatenate(replays, axis=1)


def senders_losses(logs: Mapping[str, Trace], traffic: Traffic, runs: int) -> Signals:
    """Replay each log on the packets of the plant that it is given for. Others lose nothing.

    The replays of one log, in all runs and by all plants that share it, start evenly spread.
    """
    lost, names = np.zeros((runs, *traffic.holder.shape), dtype=bool), traffic.system.names
    sharing: defaultdict[Trace, list[int]] = defaultdict(list)
    with located("losses"):
        for name, log in logs.items():
            sharing[log].append(plant_index(name, names))
    for log, indices in sharing.items():
        with located("losses"):
            signal = log.signal
        shares = np.linspace(0, 1, runs * len(indices)).reshape(runs, -1)
        for share, index, sent in zip(shares.T, indices, traffic.packets(indices), strict=True):
            if len(sent.steps) > len(signal):
                raise InputError(
                    f"steps: the log of plant {names[index]!r} has {len(signal):,} packets, which "
                    f"last for {sent.steps[len(signal)]:,} steps; ask for no more"
                )
            starts = (share * (len(signal) - len(sent.steps))).astype(int)
            replays = signal[starts[:, None] + np.arange(len(sent.steps))]
            lost[:, sent.channels, sent.steps] = replays
    return lost


def replayed_losses(
    schedule: Schedule, name: str, pattern: Pattern, steps: int, slots: int = 1
) -> Signals:
    """Return signals, by channel and step, that give one plant its pattern and spare the rest.

    The pattern counts the plant's own steps, each of which has so many `slots`. On a slower clock
    than the network's, a step uses the packets of the sample before it.
    """
    own_steps = np.arange(steps) // slots + (1 if slots > 1 else 0)
    missed = ~np.isin(own_steps % pattern.steps, pattern.delivered)
    return (schedule.holders([name], steps) == 0) & missed


def replayed_start(plant: Plant, pattern: Pattern | None) -> dict[str, ArrayLike]:
    """Return an `x0` with values already stored, if the pattern needs them to show its growth."""
    needed = plant.size > plant.order and pattern is not None and not pattern.delivered
    needed = needed and spectral_radius(plant.step_matrices()[0]).item() > 1 - 1e-9
    return {plant.name: np.arange(1.0, plant.size + 1)} if needed else {}
