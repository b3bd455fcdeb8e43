"""Where the search for a gain begins: LQR and Kalman gains, free of the user's units."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ncslab.analysis.descent import Tuning, first_norm
from ncslab.analysis.gaps import GapGraph, GapMaps
from ncslab.laws.integral import low_integral_gain
from ncslab.model.plant import Plant, altered
from ncslab.model.variants import without_delay
from ncslab.numerics.arrays import Array
from ncslab.numerics.equations import kalman, riccati, spectral_radius
from ncslab.performance.design_cost import with_integrators

# These trade a start that decays fast against one whose gain is small.
_DECAY_OVER_GROWTH = 4  # how many times faster than it grows a plant is meant to decay
_USUAL_STEP = 0.02  # seconds, where the step is not known
_SHORT_GAP = 0.3  # a gentle gain can work if its log decay over the longest gap is below this
_SENSOR_NOISE = 1e-2  # the variance that the first observer assumes, relative to the signal's


class Start(NamedTuple):
    """A tuning for these maps. A `gentle` one decays at about the natural rate, and no faster."""

    maps: GapMaps
    tuning: Tuning
    gentle: bool


def natural_decay(maps: GapMaps) -> float:
    """Return a good log decay per step for this plant: four times its growth, or else 4 a second.

    A fast network allows far more, but only with gains that no actuator could follow.
    """
    growth = math.log(max(spectral_radius(maps.plant.A).item(), 1.0))
    own = _DECAY_OVER_GROWTH * max(growth, maps.plant.sample_time or _USUAL_STEP)
    return min(own, 1 / maps.longest_gap)


def starts(maps: GapMaps, aim: float) -> Iterator[Start]:
    """Yield starts for a log growth per step below `aim`, the gentlest first."""
    plant, decay, longest = maps.plant, natural_decay(maps), maps.longest_gap
    if plant.track:
        yield from _integral_starts(maps, decay - aim)
        return
    if not plant.law.has_observer:
        if decay * longest < _SHORT_GAP:
            yield Start(maps, _static_gain(maps, decay - aim), gentle=True)
        yield Start(maps, _static_gain(maps, 0), gentle=False)
        return
    L = _observer_gain(plant, longest) if plant.L is None else plant.L
    for share in (1, 0.25) if plant.K is None else (1,):
        own = maps
        if plant.K is None:
            K = _regulator(plant, plant.A, plant.B, 1, share * decay - 4 * aim).gain
            own = GapMaps(plant.with_gain(K), maps.graph)
        if own.in_range:
            yield Start(own, first_norm(own, L), gentle=True)


def _integral_starts(maps: GapMaps, decay: float) -> Iterator[Start]:
    """Yield LQR for the plant with its integrators, and then weak integral action.

    The latter is added to no other feedback if the plant is stable, and else to a static gain.
    """
    plant, longest = maps.plant, maps.longest_gap
    lag = longest + plant.delay + plant.dead.stages
    decay = min(decay, _SHORT_GAP / lag)
    whole, bare = with_integrators(plant), altered(plant, track=())
    for wanted in (decay, 0):
        yield Start(maps, first_norm(maps, _fitted_regulator(whole, longest, wanted)[0]), True)
    gains: list[Array] = [np.zeros((plant.B.shape[1], plant.outputs))]
    if not spectral_radius(plant.A) < 1:
        gains = [_fitted_regulator(bare, longest, wanted)[0] for wanted in (decay, 0)]
    for J in gains:
        with suppress(np.linalg.LinAlgError):
            yield Start(maps, first_norm(maps, low_integral_gain(plant, J, lag)), gentle=False)


def _fitted_regulator(
    plant: Plant, gap: int, decay: float, maps: GapMaps | None = None
) -> tuple[Array, Array, Array]:
    """Take LQR for this gap, as if the whole state were seen at once, and fit K·y to it.

    Return K, the factor of the Riccati norm, and the effect of an input over the gap. A basic
    loop's own `maps` save work.
    """
    if maps is None or not plant.is_basic:
        bare = plant.replace(links=None, noise=None, limits=None, disturbance=None)
        at_once = without_delay(bare).replace(C=None, dead_time=0, site="sensor")
        maps = GapMaps(at_once, GapGraph.of_gaps(np.array([gap])))
    M, N = maps.exact_input.M[0, 0, -1], maps.exact_input.N[0, 0, -1, 0]
    K, R = _regulator(plant, M, N, gap, decay)
    if plant.C is not None:  # least squares over the unit ball of the Riccati norm
        ball = np.linalg.inv(R)
        lengths = np.linalg.norm(plant.C @ ball, axis=1) + 1e-300
        K = K @ ball @ np.linalg.pinv(plant.C @ ball / lengths[:, None], 1e-9) / lengths
    return K, R, N


def _static_gain(maps: GapMaps, decay: float) -> Tuning:
    """Return LQR for the longest gap, with a norm that extends its own."""
    plant, n = maps.plant, maps.plant.order
    K, R, N = _fitted_regulator(plant, maps.longest_gap, decay, maps)
    if plant.links:
        return first_norm(maps, K)
    # An input that waits for the delay or the dead time weighs as much as it will move the state.
    effect = np.linalg.norm(R @ N, axis=0) + 1e-100
    waiting = plant.dead.stages + plant.delay
    whole = np.diag(np.r_[np.zeros(n), np.tile(effect, waiting)][: maps.live])
    whole[:n, :n] = R
    return Tuning(K, np.array([[whole]] * (1 + len(plant.alternatives))))


def _regulator(plant: Plant, M: Array, N: Array, gap: int, decay: float) -> Tuning:
    """Return LQR for x⁺ = M x + N u over a gap, in units where each state is equally easy to move.

    With a log `decay` per step, it is the gentle gain that decays about that fast; with 0, a strong
    one. Scaling M and N up prescribes a quarter of that decay (Anderson and Moore, 1969).
    """
    n, m = plant.B.shape
    span = max(gap, int(0.5 / decay)) if decay else gap
    size, scale = _natural_units(plant, span), math.exp(decay * gap / 4)
    M, N = scale * M * size / size[:, None], scale * N / size[:, None]
    effort = np.diag(np.linalg.norm(N, axis=0) ** 2 + 1e-30) * (span / gap) ** 2
    try:
        K, P = riccati(M, N, np.eye(n), effort)
        return Tuning(K / size, np.linalg.cholesky(P, upper=True) / size)
    except (np.linalg.LinAlgError, ValueError):
        return Tuning(np.zeros((m, n)), np.diag(1 / size))


def _observer_gain(plant: Plant, gap: int) -> Array:
    """Return the Kalman gain for one measurement a gap, with the disturbance where B would err."""
    size = _natural_units(plant, gap)
    A, C = plant.A * size / size[:, None], plant.output_matrix * size
    noise = np.diag(_SENSOR_NOISE * (C * C).sum(axis=1) + 1e-200)
    try:
        return size[:, None] * kalman(np.linalg.matrix_power(A, gap), C, np.eye(len(A)), noise)[0]
    except (np.linalg.LinAlgError, ValueError):
        return size[:, None] * np.linalg.pinv(C)


def _natural_units(plant: Plant, gap: int) -> Array:
    """Return how far a unit input moves each state within a few gaps."""
    A = plant.A / max(1.0, spectral_radius(plant.A).item())
    gramian, power = plant.B @ plant.B.T, A
    for _ in range(math.ceil(math.log2(4 * gap + plant.order))):
        gramian, power = gramian + power @ gramian @ power.T, power @ power
    size = np.sqrt(np.abs(gramian.diagonal()))
    size[~np.isfinite(size)] = 0.0
    for _ in range(plant.order):  # a state out of reach takes its unit from those that it drives
        drives = np.where(size[:, None] > 0, np.abs(A) / size[:, None], 0.0).max(axis=0)
        size = np.where((size == 0) & (drives > 0), 1 / drives, size)
    return np.where(size > 0, size, 1.0)
