"""A tail under a load, by iteration. It is looser than a fitted one, but serves large loops too.

Each sweep replaces every ellipsoid by a small one that holds all that enters it,

    Q' ⪰ X·Q·Xᵀ / α + G·Gᵀ / (1 − α),

and enlarges it a little, so that the inclusions come to hold before the sweeps have converged.
"""

from dataclasses import replace

import numpy as np

from ncslab.analysis.reachable.tails import ROOM, Tail, factor_of
from ncslab.numerics import norms, work
from ncslab.numerics.arrays import Array, Indices
from ncslab.runtime.budget import Budget

_ENLARGED = 0.1  # of the decay that α counts on; more takes fewer sweeps, and loosens the peaks
_PADDING = 1e-4  # of what a load adds, in every direction; less lets rounding spoil the proof
_BETWEEN_TESTS = 10  # sweeps; more spend less on tests, and may go on for longer than needed


def iterated(
    guess: Tail, alpha: Array, largest: float, seconds: float, budget: Budget
) -> Tail | None:
    """Return ellipsoids with the guess's transitions, or None.

    It gives up once a signal passes the `largest`, or after so many `seconds` of work.
    """
    Y = guess.matrices / np.sqrt(alpha)[:, None, None]
    G = ROOM * guess.pushes / np.sqrt(1 - alpha)[:, None, None]
    added, enlarged = G @ G.mT, alpha[:, None, None] ** -_ENLARGED
    metric = guess.paths.metric[guess.node]
    ball = np.linalg.inv(metric) * np.linalg.norm(metric[guess.target] @ G, axis=(1, 2)).max()
    padding = _PADDING / guess.paths.size * ball @ ball.mT
    entering = {s: np.flatnonzero(guess.target == s) for s in np.unique(guess.target).tolist()}

    def images(edges: Indices | slice) -> Array:
        work.products(Y[edges], count=2)
        return np.asarray(Y[edges] @ Q[guess.source[edges]] @ Y[edges].mT + added[edges])

    Q, end = padding.copy(), budget.spent + seconds
    while budget.spent < end:
        budget.require()
        for state, edges in [*entering.items()] * _BETWEEN_TESTS:
            Q[state] = _enclosing(enlarged[edges] * images(edges) + padding[state])
        axes = np.linalg.cholesky(Q)
        factors, states = np.array([*map(factor_of, axes)]), np.arange(len(Q))
        tail = replace(guess, factors=factors, shape=states, gains=0 * alpha, alpha=alpha)
        if not tail.future.max() < largest:
            break
        R = factors[guess.target]
        fullness = norms.eigh(R @ images(slice(None)) @ R.mT)[0][:, -1]
        if (fullness < alpha ** (_ENLARGED / 10)).all():
            return tail
    return None


def _enclosing(shapes: Array) -> Array:
    """Return a small shape that holds these. It does not depend on the coordinates."""
    work.array_operations(30)
    if len(shapes) == 1:
        return np.asarray(shapes[0])
    mean = np.linalg.cholesky(shapes.mean(axis=0))
    back = np.linalg.inv(mean)
    work.factorisations(mean)
    work.products(shapes, count=3)
    local = sorted(back @ shapes @ back.T, key=np.trace, reverse=True)
    squares, directions = norms.enclosing(local)
    axes = mean @ directions
    return np.asarray(axes * squares @ axes.T)
