"""Peaks that a sample of loss patterns attains, as functions of a gain. They prove nothing."""

from dataclasses import replace

import numpy as np

from ncslab.analysis.reachable.attained import Cases, WorstCases, responses, worst_inputs
from ncslab.analysis.reachable.question import Question
from ncslab.analysis.relaxations import tightest
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.service import Service
from ncslab.numerics import work
from ncslab.numerics.arrays import Array, Indices
from ncslab.performance.cost import Signals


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
            if not worst.size[k] > ceilings[signal]:
                continue
            # The peak is linear in z along this pattern, from the start and loads that attain it.
            z = np.tile(worst.start[k], (len(pattern), 1))
            for time, outcome in enumerate(pattern[:-1].tolist()):
                z[time + 1] = question.steps[outcome] @ z[time] + worst.loads[time, k]
            excess = np.log(worst.size[k] / ceilings[signal])
            slope, adjoints = 2 * excess / worst.size[k], worst.adjoints[1 : len(z) + 1, k]
            for outcome in range(len(by_maps)):
                steps = pattern == outcome
                by_maps[outcome, :size, :size] += slope * adjoints[steps].T @ z[steps]
            if size + signal < by_maps.shape[1]:  # no gain acts on an output at once
                by_maps[pattern[-1], size + signal, :size] += slope * z[-1]
            total += excess**2
            work.array_operations(28 + len(z))
        return total, self.signals.by_gain(by_maps)
