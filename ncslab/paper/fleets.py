"""Random plants: by the paper's recipe, and as fleets that a given network can carry."""

import math
from collections.abc import Iterator

import numpy as np

from ncslab.errors import InputError, whole_number
from ncslab.laws.lqr import lqr
from ncslab.model.plant import Plant
from ncslab.model.system import System
from ncslab.numerics import norms
from ncslab.numerics.arrays import Array
from ncslab.numerics.equations import spectral_radius
from ncslab.runtime import largest


def recipe_plant(seed: int, name: str = "plant", order: int = 2, inputs: int = 1) -> Plant:
    """Draw a plant as the paper says: A in [−2, 2] and unstable, B in [−4, 4], LQR with Q = 5I.

    Most such plants are too unstable to be certified at ℓ = 2, even on a channel of their own.
    """
    rng = np.random.default_rng(whole_number(seed, "seed", 0, 2**63 - 1))
    n, m = whole_number(order, "order", 1, 20), whole_number(inputs, "inputs", 1, largest.ORDER)
    for _ in range(1000):
        A, B = rng.uniform(-2, 2, (n, n)), rng.uniform(-4, 4, (n, m))
        if spectral_radius(A) > 1:
            try:
                return Plant(name, A, B, lqr(A, B), time="discrete")
            except InputError:  # not controllable, or as good as not
                continue
    raise InputError("order: the recipe gave no plant that LQR can stabilise; choose a lower one")


def random_fleet(
    plants: int, channels: int, max_losses: int, *, order: int = 2, seed: int = 0
) -> System:
    """Draw distinct unstable plants with gains, which this network is sure to carry.

    Each has one unstable mode, which its gain moves near 0, and is seen in random coordinates.
    The mode is kept slow enough that round robin is contractive: in modal coordinates
    ‖A‖ = ρ, ‖A + BK‖ ≤ 0.4 and ρ^(gap − 1) · 0.4 < 1, where gap = ⌈N / M⌉ (ℓ + 1).

    Parameters
    ----------
    plants, channels, max_losses : int
        N, M and ℓ.
    order : int
        The number of states of each plant.
    seed : int
        The same seed gives the same fleet.

    Returns
    -------
    System
        Its plants are called p1, p2 and so on.

    Examples
    --------
    >>> import ncslab
    >>> ncslab.random_fleet(20, channels=3, max_losses=2)
    <System: N = 20, M = 3, ℓ = 2>
    """
    count = whole_number(plants, "plants", 1, largest.PLANTS)
    sharing = math.ceil(count / whole_number(channels, "channels", 1, largest.CHANNELS))
    gap = sharing * (whole_number(max_losses, "max_losses", 0, largest.LOSSES) + 1)
    n = whole_number(order, "order", 1, largest.ORDER)
    rng = np.random.default_rng(whole_number(seed, "seed", 0, 2**63 - 1))
    poles = np.exp(rng.uniform(0.4, 0.95, count) * min(-math.log(0.4) / gap, 0.25))
    loops = loops_with_poles(poles, n, rng)
    return System(
        (Plant(f"p{i}", *loop, time="discrete") for i, loop in enumerate(loops, 1)),
        channels,
        max_losses,
    )


def loops_with_poles(
    poles: Array, n: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array, Array]]:
    """Draw an (A, B, K) of order n for each pole, which is the modulus of its one unstable mode."""
    count = len(poles)

    def of_norm(size: float, *shape: int) -> Array:
        X = rng.normal(size=(count, *shape))
        return X * (size * rng.uniform(0.5, 1, count) / norms.norm(X))[:, None, None]

    A, B = of_norm(0.15, n, n), of_norm(0.1, n, 1)
    A[:, 0, :], A[:, :, 0], B[:, 0, 0] = 0, 0, 1
    A[:, 0, 0] = poles * rng.choice([-1, 1], count)
    K = of_norm(0.1, 1, n) - A[:, :1, :]
    T = np.linalg.qr(rng.normal(size=(count, n, n))).Q @ (np.eye(n) + of_norm(0.6, n, n))
    back, gain = np.linalg.inv(T), rng.uniform(1, 4, (count, 1, 1))
    return zip(T @ A @ back, T @ B * gain, K @ back / gain, strict=True)
