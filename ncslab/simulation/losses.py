"""Loss signals: booleans by run, channel and step, true where the packet is lost.

A *sender* is a plant, or each of its links if it has any. One with its own limits loses its packets
apart from the channels. Its slots stand in the same signals, and count as delivered for the
channels' limits.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ncslab.errors import InputError, number_between
from ncslab.model.losses import LossLimits, Window
from ncslab.model.plant import Plant
from ncslab.model.result import Pattern
from ncslab.model.schedule import Schedule
from ncslab.model.service import Sender
from ncslab.model.serving import described
from ncslab.model.system import System
from ncslab.numerics.arrays import Array, Indices, Mask
from ncslab.numerics.equations import spectral_radius

Signals = Mask
KINDS = ("none", "random", "bursts", "maximal")
PROBABILITY = 0.5  # of a loss, by default: far above a real link's, so that short runs show some


class Packets(NamedTuple):
    """The channel and the step of each packet of one sender, in the order sent."""

    channels: Indices
    steps: Indices


class Traffic:
    """Who sends when. `holder` has the sender's index by channel and step, or -1 if idle.

    `own_links` has the limits of the senders that have their own, by index.
    """

    def __init__(self, system: System, schedule: Schedule, steps: int) -> None:
        self.system = system
        self.senders = [sender for plant in system.plants for sender in plant.senders]
        self.holder = schedule.holders(self.senders, steps)
        limits = (own for plant in system.plants for own in plant.own_losses)
        self.own_links = {index: own for index, own in enumerate(limits) if own}
        counts = [len(plant.senders) for plant in system.plants]
        self._plant_of = np.repeat(np.arange(len(counts)), counts)
        self._bit_of = np.array([1 << k for count in counts for k in range(count)], dtype=np.uint8)

    @property
    def holding_plant(self) -> Indices:
        """`holder`, with the index of each sender's plant."""
        return np.where(self.holder < 0, -1, self._plant_of[self.holder])

    def outcomes(self, lost: Signals, plants: Sequence[int]) -> Indices:
        """Return the bits of the links that deliver, by run, these rising plants and slot."""
        outcomes = np.zeros((len(lost), len(plants), self.holder.shape[1]), dtype=np.uint8)
        holding = self.holding_plant
        wanted, bits = np.isin(holding, plants), self._bit_of[self.holder]
        for bit in np.unique(self._bit_of):  # two links of a plant may send in the same slot
            channel, time = np.nonzero(wanted & (bits == bit))
            row = np.searchsorted(plants, holding[channel, time])
            outcomes[:, row, time] |= bit * ~lost[:, channel, time]
        return outcomes  # type: ignore[return-value]

    def packets(self, indices: Sequence[int]) -> Iterator[Packets]:
        """Yield the packets of each of these senders."""
        steps, channels = np.nonzero(np.isin(self.holder.T, indices))
        senders = self.holder[channels, steps]
        order = np.argsort(senders, kind="stable")
        firsts = np.searchsorted(senders[order], indices, side="left")
        ends = np.searchsorted(senders[order], indices, side="right")
        for first, end in zip(firsts, ends, strict=True):
            yield Packets(channels[order[first:end]], steps[order[first:end]])

    def on_channels(self) -> Mask:
        """Return, by channel and step, where the channels' limits count a loss."""
        return ~np.isin(self.holder, list(self.own_links))


def sender_label(sender: Sender) -> str:
    return sender if isinstance(sender, str) else "/".join(sender)


def loss_chances(plants: Sequence[Plant], probability: float | None) -> list[float]:
    """Return each sender's chance of a loss: the user's `probability`, or its own, or the usual."""
    if probability is None:
        return [own for plant in plants for own in plant.loss_probabilities(PROBABILITY)]
    probability = number_between(probability, "probability", -1e-300, 1 + 1e-15)
    return [probability] * sum(len(plant.senders) for plant in plants)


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
    """Return signals of one of the `KINDS`. `chances` has one for each sender, and one for idle.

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
    own = traffic.own_links
    for (index, limits), sent in zip(own.items(), traffic.packets(list(own)), strict=True):
        alike[limits, len(sent.steps)][index] = sent
    for (limits, count), links in alike.items():
        by_packet = np.broadcast_to(chances[list(links), None], (len(links), count))
        drawn = limited_losses(kind, runs, by_packet, np.arange(count), limits, rng)
        for row, sent in enumerate(links.values()):
            lost[:, sent.channels, sent.steps] = drawn[:, row]
    return lost


def breaches(lost: Signals, traffic: Traffic) -> list[str]:
    """Say where the signals first break each limit that they break."""
    system, own, found = traffic.system, traffic.own_links, []
    if len(own) < len(traffic.senders):
        for channel, step, window in _excesses(lost & traffic.on_channels(), system.losses):
            limit = _limit_text(window, system.losses, "steps")
            found.append(f"channel {channel + 1} loses more than {limit} at step {step}")
    for (index, limits), sent in zip(own.items(), traffic.packets(list(own)), strict=True):
        sender = described(traffic.senders[index])
        for _, packet, window in _excesses(lost[:, None, sent.channels, sent.steps], limits):
            limit, step = _limit_text(window, limits, "of its packets"), sent.steps[packet]
            found.append(f"{sender} loses more than {limit} at step {step}")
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


def replayed_losses(schedule: Schedule, plant: Plant, pattern: Pattern, steps: int) -> Signals:
    """Return signals, by channel and step, that give one plant its pattern and spare the rest.

    The pattern counts the plant's own steps, link by link. On a slower clock than the network's, a
    step uses the packets of the sample before it.
    """
    own_steps = np.arange(steps) // plant.slots + (1 if plant.slots > 1 else 0)
    holder = schedule.holders(plant.senders, steps)
    lost = holder >= 0
    for index, own in enumerate(pattern.by_link):
        lost &= ~((holder == index) & np.isin(own_steps % pattern.steps, own.delivered))
    return lost


def replayed_start(plant: Plant, pattern: Pattern | None) -> dict[str, ArrayLike]:
    """Return an `x0` with values already stored, if the pattern needs them to show its growth."""
    silent = pattern is not None and not all(own.delivered for own in pattern.by_link)
    needed = silent and plant.size > plant.order
    needed = needed and spectral_radius(plant.step_matrices()[0]).item() > 1 - 1e-9
    return {plant.name: np.arange(1.0, plant.size + 1)} if needed else {}
