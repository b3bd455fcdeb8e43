"""Large responses that admissible losses do attain. They are in floating point, and prove nothing.

A sample of loss patterns shows when each signal is largest. Along one pattern a signal is linear,

    c·z(T) = λ(0)·z(0) + Σ λ(t + 1)·W·w(t),    with the adjoint λ(T) = c, λ(t) = λ(t + 1)·X(t),

so the worst start and loads can be read off. For those, dynamic programming then looks for a worse
pattern, and the two steps take turns.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ncslab.analysis.patterns import thinned
from ncslab.analysis.reachable.question import Question
from ncslab.model.links import NONE
from ncslab.model.losses import LossLimits
from ncslab.model.pattern import Pattern
from ncslab.model.service import Service
from ncslab.numerics import work
from ncslab.numerics.arrays import Array, Indices
from ncslab.proof.graph import loss_moves

# More of each of these comes nearer to the true peaks, and takes longer.
_WALKS, _FEWEST_WALKS = 24, 4
_LONGEST = 4000  # steps of a walk
_PRODUCTS_A_STEP, _PRODUCTS = 3e5, 3e8  # of numbers: a large loop gets fewer and shorter walks
_INSTANTS = 12  # that are improved at once, for all signals together; each has at least two
_TURNS, _IMPROVED_STEPS = 4, 2500  # the most turns, and the steps after which no other begins
_MOST_CHOICES = 2000  # that dynamic programming looks at in a step; with more, the walks must do
_DOUBLINGS = 20  # of the stride with which the response without losses is followed
_CHUNK = 32  # steps whose responses are held at once; more are quicker, and take more memory

_Places = tuple[tuple[int, int], ...]  # each is a node, and the number of steps lost since then


class _Layer(NamedTuple):
    """The steps out of some places. `rivals` lists those that reach each of the next `places`."""

    sources: Indices
    outcomes: Indices
    rivals: Indices
    places: _Places


@lru_cache(maxsize=32)
def _walks(service: Service, losses: LossLimits, steps: int) -> Indices:
    leaving = loss_moves(service, losses)[1]
    rng, patterns = np.random.default_rng(0), np.full((steps, _WALKS), NONE)
    for walk in range(_WALKS):
        node, time, habit = 0, 0, walk % 3
        restless = 0 if walk < 2 else 2.0 ** -(1 + walk // 3 % 6)
        draws = rng.random((steps, 3))
        while time < steps:
            options, (change, new, choice) = leaving[node], draws[time].tolist()
            habit = int(3 * new) if change < restless else habit
            node, move = options[(0, -1, int(choice * len(options)))[habit]]
            time += move.steps
            if move.outcome and time <= steps:
                patterns[time - 1, walk] = move.outcome
    patterns.flags.writeable = False
    return patterns


def walks(service: Service, losses: LossLimits, steps: int) -> Indices:
    """Return outcomes by step and walk, along the graph of these limits.

    A walk loses as many packets as it may, or none, or a random number, and now and then changes
    its habit. The first two never change.
    """
    work.python_steps(steps * _WALKS / 2)  # counted here, since a cache may hold them
    return _walks(service, losses, steps)


class Cases(NamedTuple):
    """Case k is `signal[k]` at the step `end[k]`, after the outcomes `patterns[:, k]`."""

    signal: Indices
    end: Indices
    patterns: Indices

    def only(self, chosen: Indices) -> "Cases":
        end = self.end[chosen]
        return Cases(self.signal[chosen], end, self.patterns[: end.max() + 1, chosen])


class Worst(NamedTuple):
    """The `size` of each case under its worst `start` and `loads`, which are vectors like z.

    The signal is then its component along `direction`, which is `adjoints[t]`·z(t) plus what later
    loads add.
    """

    size: Array
    start: Array
    loads: Array
    direction: Array
    adjoints: Array


def worst_inputs(question: Question, cases: Cases) -> Worst:
    """Find the start and the loads that make each case largest."""
    each = np.arange(len(cases.end))
    seen = question.seen[cases.patterns[cases.end, each], cases.signal]
    adjoints = np.zeros((len(cases.patterns) + 1, *seen.shape))
    adjoints[cases.end, each] = seen
    for time in reversed(range(len(cases.patterns))):
        adjoints[time] += adjoints[time + 1] @ question.steps[cases.patterns[time]]
    work.products(seen, count=3 * len(adjoints))
    direction = np.ones(seen.shape[:2])
    if seen.shape[1] > 1:  # a norm is the largest of its components, over all directions
        direction = np.linalg.svd(adjoints[0] @ question.ball)[0][..., 0]
    adjoints = np.vecmat(direction, adjoints)
    by_ball, by_loads = adjoints[0] @ question.ball, adjoints[1:] @ question.load
    by_ball /= np.linalg.norm(by_ball, axis=1, keepdims=True) + 1e-300
    start = np.sign(adjoints[0] @ question.box) @ question.box.T + by_ball @ question.ball.T
    size = np.vecdot(adjoints[0], start) + np.abs(by_loads).sum(axis=(0, 2))
    work.array_operations(30, adjoints.size / 4)
    loads = np.sign(by_loads) @ question.load.T
    return Worst(size, start, loads, direction, adjoints)


def responses(question: Question, patterns: Indices) -> tuple[Array, Array]:
    """Return two sizes by step, walk and signal: from the starts, and the RMS under white loads."""
    start, n = np.hstack([question.box, question.ball]), question.steps.shape[1]
    images = np.empty((_CHUNK + 1, patterns.shape[1], *start.shape))
    spread = np.zeros((_CHUNK + 1, patterns.shape[1], n, n if question.load.size else 0))
    images[0], added = start, question.load @ question.load.T
    free, forced = np.zeros((2, *patterns.shape, question.seen.shape[1]))
    rows = question.seen.reshape(len(question.seen), -1, n)
    for first in range(0, len(patterns), _CHUNK):
        chunk = patterns[first : first + _CHUNK]
        for time, outcomes in enumerate(chunk):
            X = question.steps[outcomes]
            np.matmul(X, images[time], out=images[time + 1])
            if spread.size:
                spread[time + 1] = X @ spread[time] @ X.mT + added
        seen, span = rows[chunk], slice(first, first + _CHUNK)
        signals = seen @ images[: len(chunk)]
        if question.ball.size:
            free[span, :, 0] = _spectral_estimate(signals)
        else:
            free[span] = np.abs(signals).sum(axis=-1)
        if spread.size:
            forced[span] = np.sqrt(np.abs(np.vecdot(seen @ spread[: len(chunk)], seen)))
        images[0], spread[0] = images[len(chunk)], spread[len(chunk)]
    work.products(images[0].mT, count=3 * len(patterns))
    work.products(spread[0], count=4 * len(patterns) * bool(spread.size))
    return free, forced


def _spectral_estimate(M: Array) -> Array:
    """Return (Σ σ¹⁰ / Σ σ⁸)^½, which is a little below the largest singular value."""
    scale = np.abs(M).max(axis=(-2, -1)) + 1e-300
    M = M / scale[..., None, None]
    H = M.mT @ M
    squared = H @ H
    work.products(H, count=6)
    above, below = (squared @ H * squared).sum((-2, -1)), (squared * squared).sum((-2, -1))
    return scale * np.sqrt(above / (below + 1e-300))


class WorstCases:
    """The largest `sizes` that were found for the signals of a question, and their `cases`.

    `patterns` is a sample of walks, long enough to pass the peaks. All of them follow the graph of
    `losses`. One is the admissible pattern `known`, if there is one.
    """

    def __init__(
        self, question: Question, service: Service, losses: LossLimits, known: Pattern | None = None
    ) -> None:
        self.question, self.service, self.losses, self.known = question, service, losses, known
        self._lossless, peak_times = self._long_run()
        cases = self._sampled(peak_times)
        worst = worst_inputs(question, cases)
        leaving = loss_moves(service, losses)[1]
        choices = sum(len(options) ** 2 for options in leaving) / service.cycle  # in one step
        for turn in range(_TURNS if choices <= _MOST_CHOICES else 0):
            if turn * len(cases.patterns) > _IMPROVED_STEPS:
                break
            before, cases = worst.size, self._worse_patterns(cases, worst)
            worst = worst_inputs(question, cases)
            if not (worst.size > 1.001 * before).any():
                break
        by_signal = np.nan_to_num(worst.size, nan=np.inf).reshape(len(peak_times), -1)
        best = np.arange(len(by_signal)) * by_signal.shape[1] + by_signal.argmax(axis=1)
        self.cases, self.sizes = cases.only(best), np.fmax(by_signal.max(axis=1), self._lossless)

    def sizes_within(self, losses: LossLimits) -> Array:
        """Return the sizes once the patterns are made to keep these limits, if they are tighter."""
        if losses == self.losses:
            return self.sizes
        steps, cases = len(self.patterns), self.cases
        own = [cases.patterns[: end + 1, k] for k, end in enumerate(cases.end)]
        every = [*own, *self.patterns.T[:_FEWEST_WALKS]]
        kept = np.array([_thinned(outcomes, steps, self.service, losses) for outcomes in every]).T
        again = worst_inputs(self.question, cases._replace(patterns=kept[:, : len(own)]))
        sampled = worst_inputs(self.question, self._instants(kept, responses(self.question, kept)))
        return np.max([again.size, self._lossless, *sampled.size.reshape(len(own), -1).T], axis=0)

    def _long_run(self) -> tuple[Array, Indices]:
        """Return each signal's peak with no losses and no load, and its step if a walk has it.

        Only some ends of periods are looked at, but as far ahead as a slow loop needs.
        """
        question, cycle, sent = self.question, self.service.cycle, self.service.sent()
        stride = question.coasted(min(sent, default=cycle))
        for step, following in pairwise([*sorted(sent), cycle]):
            stride = question.coasted(following - step - 1) @ question.steps[sent[step]] @ stride
        images, times = [np.hstack([question.box, question.ball])], [0]
        for doubling in range(_DOUBLINGS):
            for _ in range(3):
                images.append(stride @ images[-1])
                times.append(min(times[-1] + (cycle << doubling), _LONGEST))
            stride = stride @ stride
        work.products(stride, count=2 * len(sent) + 8 * _DOUBLINGS)
        signals = question.seen[sent.get(0, NONE)] @ np.nan_to_num(images)[:, None]
        sizes = _spectral_estimate(signals) if question.ball.size else abs(signals).sum(axis=(2, 3))
        return sizes.max(axis=0), np.array(times)[sizes.argmax(axis=0)]

    def _sampled(self, peak_times: Indices) -> Cases:
        """Lengthen the walks until they pass the peaks from the start, and the load has settled."""
        question, n = self.question, self.question.steps.shape[1]
        products = n**2 * (question.box.shape[1] + question.ball.shape[1] + n * question.load.any())
        count = int(np.clip(_PRODUCTS_A_STEP / products, _FEWEST_WALKS, _WALKS))
        longest = int(np.clip(_PRODUCTS / (count * products), 40, _LONGEST))
        steps = 4 * (self.service.period + self.losses.in_a_row) + 40
        steps = max([steps, *(3 * time // 2 for time in peak_times.tolist() if time < longest)])
        while True:
            steps = min(steps, longest)
            self.patterns = walks(self.service, self.losses, steps)[:, :count].copy()
            if self.known:
                self.patterns[:, 2] = _by_step(self.known, steps)
            sizes = free, forced = responses(question, self.patterns)
            passed = free[-steps // 3 :].max(axis=(0, 1)) <= free[: steps // 2].max(axis=(0, 1))
            settled = forced[:, 0].max(axis=0) <= 1.001 * forced[: steps // 2, 0].max(axis=0)
            if (settled & (passed | (peak_times >= longest))).all() or steps == longest:
                return self._instants(self.patterns, sizes)
            steps *= 3

    def _instants(self, patterns: Indices, sizes: tuple[Array, Array]) -> Cases:
        """Choose a few steps and walks for each signal, at which it seems largest."""
        free, forced = sizes
        signals, steps = free.shape[2], len(patterns)
        count = max(2, _INSTANTS // signals)
        if not self.question.load.size:
            scores = [free] * count
        else:
            # A bounded load does more than a white one, by a factor that one late step shows.
            late = forced * (np.arange(steps) >= 0.75 * steps)[:, None, None]
            end, walk = np.unravel_index(late.reshape(-1, signals).argmax(axis=0), late.shape[:2])
            probe = Cases(np.arange(signals), end, patterns[:, walk])
            loaded = worst_inputs(self.question, probe).size - free[end, walk, probe.signal]
            factor = loaded / (late.max(axis=(0, 1)) + 1e-300)
            both = free + factor * forced if self.question.box.any() else factor * late
            scores = [factor * late + free * (late > 0), both] * ((count + 1) // 2)
        ends, chosen, unused = [], [], np.ones((steps, 1, signals))
        for score in scores:
            best = (score * unused).reshape(-1, signals).argmax(axis=0)
            end, walk = np.unravel_index(best, score.shape[:2])
            unused[end, 0, np.arange(signals)] = 0
            ends.append(end)
            chosen.append(walk)
        work.array_operations(3 * len(scores), free.size)
        end, walk = np.ravel(ends, "F"), np.ravel(chosen, "F")
        signal = np.repeat(np.arange(signals), len(scores))
        return Cases(signal, end, patterns[: end.max() + 1, walk])

    def _worse_patterns(self, cases: Cases, worst: Worst) -> Cases:
        """Go forward, and keep at each place of the graph the z that the adjoint rates highest."""
        question, each = self.question, np.arange(len(cases.end))
        # What z(t) is worth to each case, if the step t has the outcome o.
        worth = worst.adjoints[1:, None] @ question.steps
        rows = np.vecmat(worst.direction, question.seen[:, cases.signal])
        worth[cases.end, :, each] = rows.swapaxes(0, 1)
        layer = _layers(self.service, self.losses)
        places: _Places = ((0, 0),)
        z, trail = worst.start[None], []
        for time in range(len(cases.patterns)):
            sources, outcomes, rivals, places = layer(places)
            scores = np.vecdot(z[sources], worth[time, outcomes])
            winners = rivals[np.arange(len(rivals))[:, None], scores[rivals].argmax(axis=1)]
            trail.append((sources, outcomes, winners, scores.argmax(axis=0)))
            z = (z[sources] @ question.steps[outcomes].mT)[winners, each] + worst.loads[time]
        work.array_operations(16 * len(trail), 3 * z.size)
        patterns, place = np.empty_like(cases.patterns), 0 * each
        for time, (sources, outcomes, winners, best) in reversed([*enumerate(trail)]):
            edge = np.where(cases.end == time, best, winners[place, each])
            patterns[time], place = outcomes[edge], sources[edge]
        return cases._replace(patterns=patterns)


def _thinned(outcomes: Indices, steps: int, service: Service, losses: LossLimits) -> Indices:
    """Deliver lost packets until the outcomes keep the limits, and go on for `steps` in all."""
    sent, length = service.sent(), (steps // service.period + 2) * service.period
    every = {time: sent.get(time % service.cycle, NONE) for time in range(length)}
    every |= dict(enumerate(outcomes.tolist()))
    names = [link.name for link in service.links]
    return _by_step(thinned(Pattern.of(length, every, names), service, losses), steps)


def _by_step(pattern: Pattern, steps: int) -> Indices:
    outcomes = pattern.outcomes
    return np.array([outcomes.get(time % pattern.steps, NONE) for time in range(steps)])


def _layers(service: Service, losses: LossLimits) -> Callable[[_Places], _Layer]:
    """Return the loss graph in single steps."""
    leaving = loss_moves(service, losses)[1]

    @cache
    def layer(places: _Places) -> _Layer:
        steps: list[tuple[int, int]] = []
        rivals: dict[tuple[int, int], list[int]] = {}
        for source, (node, lost) in enumerate(places):
            ways = [((t, 0), m.outcome or NONE) for t, m in leaving[node] if m.steps == lost + 1]
            if any(move.steps > lost + 1 for _, move in leaving[node]):
                ways.append(((node, lost + 1), NONE))
            for place, outcome in ways:
                rivals.setdefault(place, []).append(len(steps))
                steps.append((source, outcome))
        after, most = tuple(sorted(rivals)), max(map(len, rivals.values()))
        padded = [(rivals[place] * most)[:most] for place in after]
        work.python_steps(10 + 4 * len(steps))
        sources, outcomes = np.array(steps).T
        return _Layer(sources, outcomes, np.array(padded), after)

    return layer
