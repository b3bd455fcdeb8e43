"""Gains for only those modes that need one.

In an ordered Schur form, x has coordinates z₁ for the modes that decay by themselves and z₂ for
the rest, and z₂ moves on its own. A gain on z₂ leaves the loop block triangular. So if ‖R₂ z₂‖
proves the small loop and ‖R₁ z₁‖ is a Lyapunov function of the stable modes, then
ε²‖R₁ z₁‖² + ‖R₂ z₂‖² proves the whole loop for a small enough ε. The checker sees only that.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from ncslab.analysis.descent import Tuning, rate_of
from ncslab.analysis.gaps import GapGraph, GapMaps
from ncslab.errors import InputWarning
from ncslab.laws.lqr import zeroed
from ncslab.model.parts import OWN_LOSSES
from ncslab.model.plant import Plant
from ncslab.model.variants import models
from ncslab.numerics import norms
from ncslab.numerics.arrays import Array
from ncslab.numerics.equations import lyapunov_factor, spectral_radius
from ncslab.numerics.paths import heaviest_cycle, longest_paths
from ncslab.numerics.work import eigenvalues
from ncslab.performance.criterion import criterion
from ncslab.runtime.threads import one_thread
from ncslab.synthesis.gains.stabilising import Gain
from ncslab.synthesis.gains.task import Task

# A mode this close to the decay asked for gets a gain too; failing that, only a much closer one.
# That trades the decay of the whole plant against the order of the reduced model.
SLOWEST_LEFT = (1e-4, 1e-7)
_LARGE, _LARGE_WITH_REQUIREMENTS = 16, 40  # states: a gain's cost against the time to design it
_MOST_EDGES = 2000  # for a norm that differs by node: its strength against the time to prove it


class Reduction(NamedTuple):
    """A `reduced` model of a large plant, with its unstable modes. Its state is z₂ = `view`·x.

    ‖`rest`·x‖ is the norm of the other modes. A stable plant has no z₂: its reduced model is one
    mode as slow as its slowest, with no feedback.
    """

    reduced: Plant
    view: Array
    rest: Array

    @property
    def order(self) -> int:
        """The number of modes that get a gain."""
        return len(self.view)


def is_large(plant: Plant) -> bool:
    """Whether a gain for all modes would take too long."""
    most = _LARGE_WITH_REQUIREMENTS if plant.has_requirements else _LARGE
    return plant.order > most and not plant.has_law


@np.errstate(all="ignore")
def reduction_of(plant: Plant, decay: float, slowest: float = SLOWEST_LEFT[0]) -> Reduction | None:
    """Split the plant, if it has modes that need no gain and a loop in which they can be left."""
    from scipy.linalg import matrix_balance, schur, solve_sylvester

    if plant.K is not None or plant.L is not None or plant.links or plant.track:
        return None
    radius = float(spectral_radius(np.array([m.dynamics[0] for m in models(plant)])).max())
    n, stable = plant.order, radius < decay
    if not stable and (plant.alternatives or plant.law.has_observer or plant.C is not None):
        return None
    eigenvalues(plant.A, count=3)
    try:
        with one_thread():
            A, (units, _) = matrix_balance(plant.A, permute=False, separate=True)
            edge = math.inf if stable else decay * (1 - slowest)
            T, U, s = schur(A, sort=lambda re, im: math.hypot(re, im) < edge)
            if not s:
                return None
            X = solve_sylvester(T[:s, :s], -T[s:, s:], -T[:s, s:]) if s < n else T[:, n:]
        decaying = T[None, :s, :s] / decay
        R = lyapunov_factor(decaying, spectral_radius(decaying))[0]
        view, rest = U[:, s:].T / units, R @ (U[:, :s].T - X @ U[:, s:].T) / units
        if stable:
            actuator = "hold" if plant.law.holds else "zero"
            link = {key: getattr(plant, key) for key in ("step", "sample_time", *OWN_LOSSES)}
            slowest_mode = Plant(plant.name, radius, 1, 0, actuator, time="discrete", **link)
            return Reduction(slowest_mode, view, rest)
        basis = units[:, None] * (U[:, s:] + U[:, :s] @ X)
        return Reduction(_projected(plant, T[s:, s:], view, basis), view, rest)
    except ValueError:  # which covers InputError and LinAlgError
        return None


def _projected(plant: Plant, A: Array, view: Array, basis: Array) -> Plant:
    """Return the loop round z₂, with the cost and noise that fall to it where x = `basis`·z₂."""
    n, own, continuous = plant.order, criterion(plant), plant.model.continuous
    model: dict[str, Any] = {"A": A, "B": view @ plant.B}
    Q, R, W = own.prompt_H[:n, :n], own.prompt_H[n:, n:], own.W
    if continuous and plant.dead.part:  # only a continuous model can have a part of a sample
        model = {"A": view @ continuous.A @ basis, "B": view @ continuous.B, "time": "continuous"}
        (Q, R), W = own.weights, plant.noise.process if plant.noise else np.eye(n)
    Q, W = basis.T @ Q @ basis, view @ W @ view.T
    cost, noise = {"Q": (Q + Q.T) / 2, "R": (R + R.T) / 2}, {"process": (W + W.T) / 2}
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # no user gave this model
        return plant.replace(**model, cost=cost, noise=noise, limits=None, disturbance=None)


@np.errstate(all="ignore")
def lifted(task: Task, reduction: Reduction, small: Gain | None) -> Gain:
    """Return the reduced model's gain and norm as the whole plant's. Norms may differ by node."""
    plant, graph, error, aim = task.plant, task.graph, task.error, task.aim
    maps, n = GapMaps(zeroed(plant), graph), plant.order
    r, stored = reduction.order, maps.live - n
    gain, own = maps.own_gain, np.eye(stored)
    if small is not None:
        gain, own = small.tuning.gain @ reduction.view, small.tuning.R[0, 0]
    own = np.c_[own[:, :r] @ reduction.view, own[:, r:]]
    rest = np.c_[reduction.rest, np.zeros((n - r, stored))]
    if own.size:
        rest *= np.linalg.norm(own) / np.linalg.norm(rest)
    weights = np.geomspace(1e3, 1e-9, 13) if own.size else np.ones(1)

    def tuning(weight: float, scale: Array) -> Tuning:
        R = np.array([norms.triangular(np.r_[weight * rest, s * own]) for s in scale])
        return Tuning(gain, np.array([R] * len(models(plant))))

    trials = [tuning(weight, np.ones(1)) for weight in weights]
    rates = [rate_of(maps, trial, error) for trial in trials]
    by_node = graph.source[-1] > 0 and len(graph.steps) <= _MOST_EDGES
    if small is not None and by_node and not min(rates) < aim:
        scale = _balancing(reduction.reduced, small.tuning, graph, error)
        trials = [tuning(weight, scale) for weight in weights]
        rates = [_rate(maps, trial, error) for trial in trials]
    # The largest weight that is nearly the best keeps the overshoot's bound low.
    good = min(rates) + 0.1 * abs(min(rates) - aim)
    first = next((k for k, rate in enumerate(rates) if rate <= good), 0)
    return Gain(trials[first], rates[first], maps)


def _edge_gains(maps: GapMaps, gain: Array, R: Array, error: float) -> Array:
    """Return the log gain of each edge, with the norm `R[v]` at the node v."""
    source, target, _ = maps.graph.edges
    X = maps.ends(error).at(gain)[0][:, maps.which]
    local = np.nan_to_num(R[target] @ X @ norms.inverse(R)[source], nan=1e100)
    return np.log(norms.norm(local) + 1e-100).max(axis=0)


def _rate(maps: GapMaps, tuning: Tuning, error: float) -> float:
    source, target, steps = maps.graph.edges
    gains = _edge_gains(maps, tuning.gain, tuning.R[0], error)
    return heaviest_cycle(source, target, gains, steps)[0]


def _balancing(reduced: Plant, tuning: Tuning, graph: GapGraph, error: float) -> Array:
    """Scale the small loop's norm at each node, so that every gap contracts.

    Otherwise the slow stable modes would hide the gaps that make up for those that expand.
    """
    nodes = int(graph.source[-1]) + 1
    gains = _edge_gains(GapMaps(reduced, graph), tuning.gain, tuning.R[0, [0] * nodes], error)
    rate = heaviest_cycle(graph.source, graph.target, gains, graph.steps)[0] + 1e-7
    return np.exp(
        -longest_paths(graph.source, graph.target, gains - rate * graph.steps, np.zeros(nodes))
    )
