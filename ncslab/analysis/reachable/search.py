"""Narrow a tube, cheap steps first, until its bounds come close to what is attained.

1. Follow the start in cells, and end in the ellipsoids of the proof of stability.
2. Fit a tail to where those cells have got to, or else to the start, and follow the start again.
3. Keep more paths apart.

Under a load it is the tail that decides the peaks, so it is fitted first, in several rounds.
Where no fit succeeds, or it would take too long, the tail is found by iteration.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ncslab.analysis.reachable.cells import Cells
from ncslab.analysis.reachable.iteration import iterated
from ncslab.analysis.reachable.question import Paths
from ncslab.analysis.reachable.tails import Entry, Tail, fitted, reweighted
from ncslab.model.certificate import Automaton
from ncslab.numerics.arrays import Array
from ncslab.runtime.budget import Budget, OutOfWork

# These trade tighter bounds against time.
_WIDTHS = (3, 9, 27)  # cells for each node and time, tried in turn
_ROUNDS, _LEAST_STRIDE = 8, 0.1  # of fits under a load, and of the steps in their weights
_FIRST_FIT_SECONDS, _ITERATION_SECONDS = 6.0, 6.0  # on the first tail that is shaped for a load
_SHARES_OF_DECAY = (0.3, 0.1)  # of the proved one, on which later iterations count
_HOPELESS = 1e3  # times what is attained: where an iteration is taken to diverge
_LESS_DECAY = 0.2  # the share of the proved decay with which one ellipsoid a node may still do
_WORTH_TAKING = 0.01  # the least gain in the mean logarithm of the bounds
# These trade the signals that have limits against the others.
_WORTH_OF_A_LIMIT = 20.0  # of the logarithm of an excess, against that mean
_OVER_A_LIMIT = 2.0  # the factor, in each round, on the emphasis of a signal that passes its limit
_NEAR_A_LIMIT = 1.5  # a limit below this multiple of what is attained has that factor at once
_LEAST_EMPHASIS = 0.05  # what a place keeps of its emphasis; less would swing between places


class Aim(NamedTuple):
    """Bounds within the factor `close`, and within any `ceilings` that what is attained keeps.

    A tube has about `most` cells, and no stage begins that would end after `seconds` of work. A
    fitted tail must decay by `rate` a step. Some loss pattern attains the rate `attained_rate`.
    """

    close: float
    most: int
    seconds: float
    rate: float = 0.0
    ceilings: Array | float = np.inf
    attained_rate: float = 0.0


def narrowest(paths: Paths, automaton: Automaton, aim: Aim, budget: Budget) -> Cells:
    """Return the best tube found. The signals of `paths` are in units of what is attained."""
    search = _Search(Tail.of(paths, automaton), aim, budget.part())
    with suppress(OutOfWork, np.linalg.LinAlgError):
        search.run()
    return search.best


class _Search:
    def __init__(self, tail: Tail, aim: Aim, budget: Budget) -> None:
        self.aim, self.budget, self.loaded = aim, budget, tail.paths.loaded
        self.best = self.first = Cells(tail, 1, 1 if self.loaded else aim.most, budget)

    def run(self) -> None:
        attempts = self._attempts()
        while not self._is_close() and (self.budget.spent < self.aim.seconds or self._is_unshaped):
            if (cells := next(attempts, None)) is None:
                return
            if self._score(cells) < self._score(self.best) - _WORTH_TAKING:
                self.best = cells

    @property
    def _is_unshaped(self) -> bool:
        """Whether a load has only the tail of the proof of stability, which is of little use."""
        return self.loaded and self.best is self.first

    def _is_kept(self, cells: Cells) -> bool:
        """Whether the tube proves every limit that is not known to be broken."""
        return not ((self.aim.ceilings > 1) & (cells.bound > self.aim.ceilings)).any()

    def _is_close(self) -> bool:
        return bool(self.best.bound.max() <= self.aim.close) and self._is_kept(self.best)

    def _score(self, cells: Cells) -> float:
        """Keeping the limits comes first, then coming near them, and then all the other bounds."""
        excess = np.log(np.max(cells.bound / np.maximum(self.aim.ceilings, 1), initial=1.0))
        return cells.looseness + _WORTH_OF_A_LIMIT * (float(excess) + (not self._is_kept(cells)))

    def _can_afford(self, guess: Tail) -> bool:
        if self._is_unshaped:
            return guess.band.seconds <= _FIRST_FIT_SECONDS
        return self.budget.spent + guess.band.seconds <= self.aim.seconds

    def _attempts(self) -> Iterator[Cells]:
        first, most = self.first, self.aim.most
        if self.loaded:
            yield from self._refitted(first, 1, 1)
            if self._is_unshaped:
                yield from self._iterated(first)
            if not first.paths.question.box.any():
                return
            yield (first := Cells(self.best.tail, 1, most, self.budget))
        yield from self._refitted(first, len(first.nodes), most)
        if not self.loaded and self.best.bound.max() > self.aim.close**2:
            yield from self._refitted(first, 1, most)
        for width in _WIDTHS:
            before = self.best
            yield Cells(before.tail, width, most, self.budget)
            if self.best is before:
                return

    def _refitted(self, cells: Cells, count: int, most: int) -> Iterator[Cells]:
        """Yield tubes of `most` cells, with tails fitted to follow the first `count` of these.

        One ellipsoid a node is tried first. Where that cannot be, the tail keeps its own states.
        Under a load, the last resort is to count on less decay.
        """
        own, plain = cells.tail, cells.tail.on_nodes()
        guesses = [plain, own] if len(own.node) > len(plain.node) else [own]
        if self.loaded:
            guesses.append(replace(plain, alpha=plain.alpha**_LESS_DECAY))
        for guess in guesses:
            tubes = self._fits(guess, cells.entries(count, guess), most)
            if (first := next(tubes, None)) is not None:
                yield first
                yield from tubes
                return

    def _iterated(self, cells: Cells) -> Iterator[Cells]:
        """Yield a tube whose tail needs no fit, from the first weights with which one is found."""
        own, plain = cells.tail, cells.tail.on_nodes()
        largest = min(float(cells.bound.max()), _HOPELESS)
        tries = [(plain, min(self.aim.attained_rate, own.rate))]
        tries += product((plain, own), [share * own.rate for share in _SHARES_OF_DECAY])
        end = self.budget.spent + _ITERATION_SECONDS
        for guess, rate in tries:
            alpha, seconds = guess.weights_for(rate), 0.7 * (end - self.budget.spent)
            with suppress(np.linalg.LinAlgError):
                if tail := iterated(guess, alpha, largest, seconds, self.budget):
                    yield Cells(tail, 1, 1, self.budget)
                    return

    def _fits(self, guess: Tail, entries: list[Entry], most: int) -> Iterator[Cells]:
        """Fit once, or under a load in rounds. A round that gains nothing is repeated more gently.

        Each round mends the weights, and puts more emphasis on the places where a signal is
        largest, and on the signals that pass their limits.
        """
        ceilings, best, stride = self.aim.ceilings, None, 1.0
        places = [np.ones(guess.paths.offsets[node].shape) for node in guess.node]
        priority = np.where(np.less(ceilings, _NEAR_A_LIMIT), _OVER_A_LIMIT, 1.0)
        bound: Array | float = 1.0
        for _ in range(_ROUNDS if self.loaded else 1):
            if not entries or not self._can_afford(guess):
                return
            scale = priority / bound / np.linalg.norm(np.vstack(places), axis=0)
            tail = fitted(guess, entries, self.aim.rate, [scale * p for p in places], self.budget)
            if tail is None:
                return
            yield (cells := Cells(tail, 1, most, self.budget))
            if best is None or self._score(cells) < self._score(best) - _WORTH_TAKING / 2:
                best, bound = cells, np.vstack(tail.sizes).max(axis=0).clip(1)
                pairs = zip(places, tail.sizes, strict=True)
                places = [own * (sizes / bound + _LEAST_EMPHASIS) for own, sizes in pairs]
            elif (stride := stride / 3) < _LEAST_STRIDE:
                return
            priority = priority * np.where(best.bound > ceilings, _OVER_A_LIMIT, 1.0)
            guess = reweighted(best.tail, stride) if self.loaded else tail
