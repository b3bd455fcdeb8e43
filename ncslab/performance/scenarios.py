"""Peaks that a sample of loss patterns attains, as functions of a gain. They prove nothing."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ncslab.analysis.reachable.attained import Cases, WorstCases, responses, worst_inputs
from ncslab.analysis.reachable.question import Question
from ncslab.analysis.relaxations import tightest
from ncslab.model.links import NONE
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.service import Service
from ncslab.numerics import work
from ncslab.numerics.arrays import Array, Indices
from ncslab.performance.cost import Signals


class _Earlier(NamedTuple):
    """The state that earlier loads leave, and how its effect changes with each step matrix."""

    start: Array
    by_steps: Array


class Scenarios:
    """The responses of one loop to its box of starts and its load, as functions of the gain `cut`.

    The loss patterns are chosen under the gain that the loop has, for which the peaks of (x, u, y)
    are `attained`. Large windows are loosened. For any other gain, the start and the loads are
    again the worst ones.
    """

    def __init__(self, plant: Plant, service: Service, losses: LossLimits, cut: str = "") -> None:
        self.signals, self.question = Signals(plant, cut, delayed=False), Question.peaks(plant)
        found = WorstCases(self.question, service, tightest(service, losses).losses)
        self.attained, self.cases = found.sizes, found.cases
        # Another gain may peak at another time from the box, so walks are followed for that too.
        last = (
            responses(self._unloaded(self.question), found.patterns)[0].max(axis=1).argmax(axis=0)
        )
        self.walks = found.patterns[: 2 * (last.max() + service.period + losses.in_a_row) + 10]
        sent = service.sent()
        self.lossless = np.array([sent.get(step, NONE) for step in range(service.cycle)])

    @staticmethod
    def _unloaded(question: Question) -> Question:
        return replace(question, load=question.load[:, :0])

    def _at(self, gain: Array) -> Question:
        size, seen = self.signals.size, self.question.seen.copy()
        steps, states_and_inputs = np.split(self.signals.at(gain)[..., :size], [size], axis=1)
        seen[:, : states_and_inputs.shape[1], 0] = states_and_inputs
        return replace(self.question, steps=steps, seen=seen)

    def _cases(self, question: Question, limited: Indices) -> Cases:
        """Return two cases for each limited signal: its known worst, and the worst of the walks."""
        known = self.cases.only(limited)
        if not question.box.any():
            return known
        sizes = responses(self._unloaded(question), self.walks)[0][..., limited]
        end, walk = np.unravel_index(
            sizes.reshape(-1, len(limited)).argmax(axis=0), sizes.shape[:2]
        )
        patterns = np.zeros((max(len(known.patterns), end.max() + 1), 2, len(limited)), dtype=int)
        patterns[: len(known.patterns), 0] = known.patterns
        patterns[: end.max() + 1, 1] = self.walks[: end.max() + 1, walk]
        return Cases(
            np.tile(limited, 2), np.r_[known.end, end], patterns.reshape(len(patterns), -1)
        )

    def _earlier_loads(self, question: Question, adjoint: Array) -> _Earlier:
        """Let the worst constant loads have acted for ever, with no losses, before a case.

        A case is long enough only for the gain that it was chosen for. Without this, another gain
        could seem to lower a peak by slowing a mode, such as an integrator's, past the case's end.
        A case that starts from a box has no earlier time.
        """
        steps, size = question.steps, self.signals.size
        by_steps = np.zeros_like(steps)
        if question.box.any():
            return _Earlier(np.zeros(size), by_steps)
        cycle, pushed = np.eye(size), np.zeros_like(question.load)
        for outcome in self.lossless:
            cycle, pushed = steps[outcome] @ cycle, steps[outcome] @ pushed + question.load
        summed = np.linalg.inv(np.eye(size) - cycle)  # over all earlier cycles
        signs = np.sign(adjoint @ summed @ pushed)
        states, adjoint = [summed @ pushed @ signs], adjoint @ summed
        for outcome in self.lossless[:-1]:
            states.append(steps[outcome] @ states[-1] + question.load @ signs)
        for outcome, z in zip(self.lossless[::-1], reversed(states), strict=True):
            by_steps[outcome] += np.outer(adjoint, z)
            adjoint = adjoint @ steps[outcome]
        work.array_operations(10 + 8 * len(states))
        return _Earlier(states[0], by_steps)

    def overstep(self, gain: Array, ceilings: Array) -> tuple[float, Array]:
        """Return Σ ln²(peak / ceiling) over the signals that pass theirs, and its gradient."""
        size, question = self.signals.size, self._at(gain)
        limited = np.flatnonzero(np.isfinite(ceilings) & (ceilings > 0))
        if not len(limited):
            return 0.0, np.zeros_like(gain)
        cases = self._cases(question, limited)
        worst = worst_inputs(question, cases)
        if not np.isfinite(worst.size).all():
            return np.inf, np.zeros_like(gain)
        larger = worst.size.reshape(-1, len(limited)).argmax(axis=0)
        by_maps, total = np.zeros_like(self.signals.base), 0.0
        for k in larger * len(limited) + np.arange(len(limited)):
            signal, pattern = cases.signal[k], cases.patterns[: cases.end[k] + 1, k]
            earlier = self._earlier_loads(question, worst.adjoints[0, k])
            peak = worst.size[k] + worst.adjoints[0, k] @ earlier.start
            if not peak > ceilings[signal]:
                continue
            # The peak is linear in z along this pattern, from the start and loads that attain it.
            z = np.tile(worst.start[k] + earlier.start, (len(pattern), 1))
            for time, outcome in enumerate(pattern[:-1].tolist()):
                z[time + 1] = question.steps[outcome] @ z[time] + worst.loads[time, k]
            excess = np.log(peak / ceilings[signal])
            slope, adjoints = 2 * excess / peak, worst.adjoints[1 : len(z) + 1, k]
            by_maps[:, :size, :size] += slope * earlier.by_steps
            for outcome in range(len(by_maps)):
                steps = pattern == outcome
                by_maps[outcome, :size, :size] += slope * adjoints[steps].T @ z[steps]
            if size + signal < by_maps.shape[1]:  # no gain acts on an output at once
                by_maps[pattern[-1], size + signal, :size] += slope * z[-1]
            total += excess**2
            work.array_operations(28 + len(z))
        return total, self.signals.by_gain(by_maps)
