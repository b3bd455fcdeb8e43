"""Gains for only those modes that need one.

In an ordered Schur form, x has coordinates z₁ for the modes that decay by themselves and z₂ for
the rest, and z₂ moves on its own. A gain on z₂ leaves the loop block triangular. So if ‖R₂ z₂‖
proves the small loop and ‖R₁ z₁‖ is a Lyapunov function of the stable modes, then
ε²‖R₁ z₁‖² + ‖R₂ z₂‖² proves the whole loop for a small enough ε. The checker sees only that.
"""

import math
from typing import NamedTuple

import numpy as np

from ncslab.analysis.descent import Tuning, rate_of
from ncslab.analysis.gaps import GapGraph, GapMaps
from ncslab.budget import spend
from ncslab.laws.lqr import zeroed
from ncslab.model.plant import Plant, models
from ncslab.numerics import norms
from ncslab.numerics.arrays import Array
from ncslab.numerics.equations import lyapunov_factor, spectral_radius
from ncslab.performance.criterion import criterion
from ncslab.synthesis.gains import Gain
from ncslab.threads import one_thread

# A mode this close to the decay asked for gets a gain too; failing that, only a much closer one.
MARGINS = (1e-4, 1e-7)
_LARGE, _LARGE_WITH_REQUIREMENTS = 16, 40


class Modes(NamedTuple):
    """A small plant that stands in for a large one. Its state is z₂ = `view`·x.

    ‖`rest`·x‖ is the norm of the other modes. A stable plant has no z₂: its stand-in is one mode
    as slow as its slowest, with no feedback.
    """

    stand_in: Plant
    view: Array
    rest: Array


def is_large(plant: Plant) -> bool:
    """Whether a gain for all modes would take too long."""
    most = _LARGE_WITH_REQUIREMENTS if plant.has_requirements else _LARGE
    return plant.order > most and not plant.has_law


@np.errstate(all="ignore")
def needy_modes(plant: Plant, decay: float, margin: float = MARGINS[0]) -> Modes | None:
    """Split the plant, if it has modes that need no gain and a loop in which they can be left."""
    from scipy.linalg import matrix_balance, schur, solve_sylvester

    if plant.K is not None or plant.L is not None:
        return None
    radius = float(spectral_radius(np.array([m.dynamics[0] for m in models(plant)])).max())
    n, stable = plant.order, radius < decay
    if not stable and (plant.alternatives or plant.predicts or plant.C is not None):
        return None
    spend(2000 + 0.05 * n**3)
    try:
        with one_thread():
            A, (units, _) = matrix_balance(plant.A, permute=False, separate=True)
            edge = math.inf if stable else decay * (1 - margin)
            T, U, s = schur(A, sort=lambda re, im: math.hypot(re, im) < edge)
            if not s:
                return None
            X = solve_sylvester(T[:s, :s], -T[s:, s:], -T[:s, s:]) if s < n else T[:, n:]
        decaying = T[None, :s, :s] / decay
        R = lyapunov_factor(decaying, spectral_radius(decaying))[0]
        view, rest = U[:, s:].T / units, R @ (U[:, :s].T - X @ U[:, s:].T) / units
        if stable:
            actuator = "hold" if plant.actuator == "hold" else "zero"
            return Modes(Plant(plant.name, radius, 1, 0, actuator, time="discrete"), view, rest)
        basis = units[:, None] * (U[:, s:] + U[:, :s] @ X)
        return Modes(_projected(plant, T[s:, s:], view, basis), view, rest)
    except ValueError:  # which covers InputError and LinAlgError
        return None


def _projected(plant: Plant, A: Array, view: Array, basis: Array) -> Plant:
    """Return the loop round z₂, with the cost and noise that fall to it where x = `basis`·z₂."""
    n, own = plant.order, criterion(plant)
    Q, R, W = basis.T @ own.H[:n, :n] @ basis, own.H[n:, n:], view @ own.W @ view.T
    cost, noise = {"Q": (Q + Q.T) / 2, "R": (R + R.T) / 2}, {"process": (W + W.T) / 2}
    return plant.replace(A=A, B=view @ plant.B, cost=cost, noise=noise, limits=None)


@np.errstate(all="ignore")
def lifted(plant: Plant, modes: Modes, small: Gain | None, graph: GapGraph, error: float) -> Gain:
    """Return the stand-in's gain and norm as the whole plant's."""
    maps, n = GapMaps(zeroed(plant), graph), plant.order
    r, stored = len(modes.view), maps.live - n
    gain, own = maps.own_gain, np.eye(stored)
    if small is not None:
        gain, own = small.tuning.gain @ modes.view, small.tuning.R[0]
    own = np.c_[own[:, :r] @ modes.view, own[:, r:]]
    rest = np.c_[modes.rest, np.zeros((n - r, stored))]
    if own.size:
        rest *= np.linalg.norm(own) / np.linalg.norm(rest)
    found = []
    for weight in np.geomspace(1e3, 1e-9, 13) if own.size else [1.0]:
        tuning = Tuning(
            gain, np.array([norms.triangular(np.r_[weight * rest, own])] * len(models(plant)))
        )
        found.append(Gain(tuning, rate_of(maps, tuning, error), maps))
    # The largest weight that is nearly the best keeps the overshoot's bound low.
    best = min(gain.rate for gain in found)
    return next(gain for gain in found if gain.rate <= best + 0.1 * abs(best))
