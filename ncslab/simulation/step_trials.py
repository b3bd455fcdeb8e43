"""What the network does in the runs of a step response: when the step comes, and what is lost."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ncslab.errors import InputError, one_of
from ncslab.model.links import NONE
from ncslab.model.result import PlantResult, Result
from ncslab.model.service import Service
from ncslab.numerics.arrays import Indices
from ncslab.runtime import largest
from ncslab.simulation.logged import Logs, are_logs, assigned, logged_losses
from ncslab.simulation.losses import KINDS, Traffic, breaches, given_losses
from ncslab.simulation.own_steps import drawn_outcomes, replayed_outcomes

_MIXED = ("random", "worst", "maximal", "bursts")
_RUNS = 48  # by default: a dozen of each kind. More would find a little more, and take longer
_LOGGED_SLOTS = 20_000_000  # of all runs and channels, past which the default length is cut


class Trials(NamedTuple):
    """For each run: its kind of losses, the moment of the step, and the outcomes from then on.

    A moment counts the loop's own steps from the start of the schedule. `broken` says where a log
    breaks the limits on losses.
    """

    kinds: list[str]
    moments: Indices
    outcomes: Indices
    broken: Sequence[str] = ()


class Network:
    """The network as one loop sees it, under the `losses` of `ncslab.step_response`.

    `runs` is the number of runs, and `longest` the most steps for which the losses are known.
    """

    def __init__(self, result: Result, claims: PlantResult, losses: Any, runs: int | None) -> None:
        assert result.schedule is not None
        self.result, self.schedule, self.claims = result, result.schedule, claims
        self.service = result.schedule.service_of(claims.plant)
        self.runs, self.longest, self.losses = runs or _RUNS, largest.SIMULATED_VALUES, losses
        if isinstance(losses, str):
            self.kind = one_of(losses, "losses", ("mixed", *KINDS, "worst"))
        elif are_logs(losses):
            self.kind, self.losses = "logged", self._own_logs(losses)
            self.longest = self._steps_in(self.losses)
        else:
            shape = np.array(losses, dtype=object).shape
            self.kind, self.runs = "given", runs or (shape[0] if len(shape) == 3 else 1)
            self.longest = max(shape[-1] // claims.plant.slots, 1) if shape else 1

    @property
    def affordable(self) -> int:
        """The most steps that a run should have by default."""
        if self.kind != "logged":
            return self.longest
        slots = self.runs * len(self.schedule.channels) * self.claims.plant.slots
        return max(min(self.longest, _LOGGED_SLOTS // slots), 1)

    def trials(self, steps: int, chances: Sequence[float], rng: np.random.Generator) -> Trials:
        """Return the outcomes of the steps from 0 to `steps`, and with that one."""
        if self.kind in ("logged", "given"):
            return self._replayed(steps)
        kinds = _MIXED if self.kind == "mixed" else (self.kind,)
        counts = map(len, np.array_split(range(self.runs), len(kinds)))
        parts = [
            self._drawn(kind, count, steps, chances, rng)
            for kind, count in zip(kinds, counts, strict=True)
            if count
        ]
        return Trials(
            [kind for part in parts for kind in part.kinds],
            np.concatenate([part.moments for part in parts]),
            np.concatenate([part.outcomes for part in parts]),
        )

    def _drawn(
        self, kind: str, runs: int, steps: int, chances: Sequence[float], rng: np.random.Generator
    ) -> Trials:
        pattern, limits = (
            self.claims.worst_pattern,
            self.claims.plant.losses_under(self.result.losses),
        )
        if kind == "worst" and pattern is not None:
            moments = _moments(runs, pattern.steps, pattern.delivered)
            times = moments[:, None] + np.arange(steps + 1)
            return Trials([kind] * runs, moments, replayed_outcomes(pattern, times))
        kind, cycle = "maximal" if kind == "worst" else kind, self.service.cycle
        moments = _moments(runs, cycle, list(self.service.sent()))
        if kind == "maximal":  # its runs differ only in the moment, so later periods are tried too
            moments += np.arange(runs) // cycle % limits.block * cycle
        shape = runs, int(moments.max()) + steps + 1
        outcomes = drawn_outcomes(kind, self.service, limits, shape, chances, rng)
        return Trials([kind] * runs, moments, _from(moments, outcomes, steps))

    def _replayed(self, steps: int) -> Trials:
        """Read the outcomes from losses by slot. Given ones begin with the step."""
        plant, sent = self.claims.plant, self.service.sent()
        moments = np.zeros(self.runs, dtype=np.int64)
        if self.kind == "logged":
            if steps > self.longest:
                raise InputError(
                    f"steps: the log lasts for {self.longest:,} steps of plant {plant.name!r}; "
                    "ask for no more"
                )
            moments = _moments(self.runs, self.service.cycle, list(sent))
            moments %= self.longest - steps + 1
        covered = int(moments.max()) + steps
        if (
            self.runs * len(self.schedule.channels) * covered * plant.slots
            > largest.SIMULATED_VALUES
        ):
            raise InputError(
                f"losses: would pass the limit of {largest.SIMULATED_VALUES:,} slots; ask for "
                "fewer runs or steps"
            )
        traffic = Traffic(self.result.system, self.schedule, covered * plant.slots)
        if self.kind == "given" and plant.slots > 1 and steps > self.longest > 1:
            raise InputError(
                f"losses: must have {steps * plant.slots:,} slots, because each of the {steps:,} "
                f"steps of plant {plant.name!r} lasts for {plant.slots} slots of the network"
            )
        read = logged_losses if self.kind == "logged" else given_losses
        lost = read(self.losses, traffic, self.runs)
        index = self.result.system.names.index(plant.name)
        known = traffic.outcomes(lost, [index])[:, 0]
        known = np.bitwise_or.reduceat(known, np.arange(covered) * plant.slots, axis=1)
        # The losses leave one step open, in which all that is sent arrives. On a slower clock it is
        # the first, whose slots lie before t = 0.
        open_step = 0 if plant.slots > 1 else covered
        outcomes = np.insert(known, open_step, sent.get(open_step % self.service.cycle, NONE), 1)
        broken = breaches(lost, traffic)
        return Trials([self.kind] * self.runs, moments, _from(moments, outcomes, steps), broken)

    def _own_logs(self, given: Any) -> Logs:
        logs = assigned(given, self.result.system, len(self.schedule.channels))
        if isinstance(logs, list):
            return logs
        return {sender: logs[sender] for sender in self.claims.plant.senders if sender in logs}

    def _steps_in(self, logs: Logs) -> int:
        """Return for how many of the loop's steps the logs last."""
        plant = self.claims.plant
        if isinstance(logs, list):
            return min(log.packets for log in logs) // plant.slots
        lasting = [
            _step_of_packet(link.service, logs[sender].packets, plant.slots)
            for sender, link in zip(plant.senders, self.service.by_link, strict=True)
            if sender in logs and link.service.runs
        ]
        return min(lasting, default=self.longest)


def _step_of_packet(service: Service, number: int, slots: int) -> int:
    """Return the step in whose slots the packet of this number, from 0, is sent."""
    early = 1 if slots > 1 else 0  # a packet is sent in the sample before the one that uses it
    steps = sorted((step - early) % service.cycle for step in service.packet_counts().elements())
    laps, index = divmod(number, len(steps))
    return laps * service.cycle + steps[index]


def _moments(runs: int, period: int, sending: Sequence[int]) -> Indices:
    """Spread the step over the period. It also comes as the longest wait for a packet begins."""
    if runs >= period:
        return np.arange(runs) % period
    moments = np.arange(runs) * period // runs
    if sending and runs > 1:
        waits = np.diff(sending, append=sending[0] + period)
        if unlucky := (sending[int(waits.argmax())] + 1) % period:
            moments[1 + np.abs(moments[1:] - unlucky).argmin()] = unlucky
    return moments


def _from(moments: Indices, outcomes: Indices, steps: int) -> Indices:
    return np.take_along_axis(outcomes, moments[:, None] + np.arange(steps + 1), axis=1)
