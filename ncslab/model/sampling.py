"""Continuous time, discrete time, and the step that joins them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ncslab.errors import InputError, number_between
from ncslab.model.poles import keeping_poles
from ncslab.runtime.threads import one_thread

TIMES = ("discrete", "continuous")
STEP_TOLERANCE = 1e-6  # admits 0.01666667 for 1/60, and no step that is really another


def sample(A: NDArray[Any], B: NDArray[Any], step: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """Sample dx/dt = A x + B u every `step` seconds, with a zero-order hold.

    A pole that is not stable stays so, or else the model is refused.
    """
    sampled_A, sampled_B = exponential(A, B, step)
    return keeping_poles(A, sampled_A, lambda poles: np.exp(poles * step)), sampled_B


def per_second(A: NDArray[Any], B: NDArray[Any], unit: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """Convert dx/dt = A x + B u from a `unit` of time of so many seconds."""
    if unit == 1:
        return A, B
    return keeping_poles(A, A / unit, lambda poles: poles / unit, continuous=True), B / unit


def exponential(A: NDArray[Any], B: NDArray[Any], step: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return e^(AT) and ∫₀ᵀ e^(At) dt·B for T = `step`, as floating point gives them."""
    from scipy.linalg import expm, matrix_balance

    n, m = B.shape
    with np.errstate(all="ignore"), one_thread():
        generator = np.zeros((n + m, n + m))
        generator[:n, :n], generator[:n, n:] = A * step, B * step
        sampled = np.full_like(generator, np.inf)
        if np.isfinite(generator).all():
            balanced, (scale, _) = matrix_balance(generator, permute=False, separate=True)
            sampled = expm(balanced) * scale[:, None] / scale
    if not (np.abs(sampled) < 1e50).all():
        raise InputError(
            f"A: the state overflows within one step of {step:g} s; shorten step or sample_time"
        )
    return sampled[:n, :n], sampled[:n, n:]


def same_step(first: float, second: float) -> bool:
    """Whether two steps differ by no more than writing one of them with seven digits would."""
    return math.isclose(first, second, rel_tol=STEP_TOLERANCE)


def whole_steps(seconds: float, step: float | None) -> int | None:
    """Return how many steps a time lasts, or None if that is no whole number."""
    if step is None or not 0.5 < seconds / step < 1e15:
        return None
    steps = round(seconds / step)
    return steps if math.isclose(seconds / step, steps, rel_tol=2 * STEP_TOLERANCE) else None


def require_step(own: float, network: float, basis: str = "", part: str = "model") -> None:
    """Refuse a discrete `part` whose sample time is no whole multiple of the network's step."""
    if whole_steps(own, network) is None:
        raise InputError(
            f"step: the {part}'s sample time is {own:.9g} s{basis}, but the network's step is "
            f"{network:.9g} s; give the continuous {part}, or sample it at the network's step or "
            "at a whole multiple of it"
        )


def is_model(model: object) -> bool:
    """Whether it is a state-space, transfer-function or zero-pole-gain model of another library."""
    forms = ("A", "B"), ("num", "den"), ("zeros", "poles", "gain")
    return hasattr(model, "dt") and any(all(hasattr(model, f) for f in form) for form in forms)


def timebase(model: Any, step: float | None) -> tuple[bool, float | None]:
    """Return whether such a model is continuous, and its own sample time or else the `step`."""
    step = None if step is None else number_between(step, "step", 0, math.inf)
    dt = model.dt
    if dt is None and not type(model).__module__.startswith("scipy"):  # SciPy's means continuous
        raise InputError("dt: None leaves the time base open; use 0 (continuous) or a sample time")
    if not dt:
        if step is None:
            raise InputError("step: a continuous model needs the network's step, in seconds")
        return True, step
    if dt is True:  # discrete, with the sample time left open
        return False, step
    return False, number_between(dt, "dt", 0, math.inf)
