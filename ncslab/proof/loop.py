"""A loop's two matrices, built without rounding from the parts that a result stores.

Each signal is a matrix that acts on the whole state z, whose parts `ncslab.model.loop` lists.
The checker has its own table of the kinds of law, and refuses any other.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from flint import fmpq_mat

from ncslab.model.dead_time import DeadTime
from ncslab.model.loop import Loop
from ncslab.proof.arithmetic import Unproved, exact, rational

_Step = tuple[fmpq_mat, list[fmpq_mat]]  # the input u, and the next values of what the law stores
_Missing = Callable[[fmpq_mat, list[fmpq_mat]], fmpq_mat]  # of a packet, and what is stored


class _Law(NamedTuple):
    """One step of a kind of law, and each set of parts from which such a law can be made."""

    step: Callable[..., _Step]
    made_of: tuple[set[str], ...]


def exact_steps(loop: Loop, gain_error: float = 0.0) -> tuple[fmpq_mat, fmpq_mat]:
    """Return the step without a delivery, and the step with one."""
    _require_known(loop)
    if loop.K is not None and loop.actuator == "zero" and loop.is_basic:
        # The same as below, in a third of the time, for the loops of the largest fleets.
        A, B = map(exact, loop.dynamics)
        return A, A + B * exact(loop.K) * (1 + rational(gain_error))
    (opened, _), (closed, _) = exact_signals(loop, gain_error)
    return opened, closed


def exact_signals(loop: Loop, gain_error: float = 0.0) -> list[tuple[fmpq_mat, fmpq_mat]]:
    """Return the next z and the input u, without a delivery and then with one.

    With a `gain_error` e, the plant receives 1 + e times the input that the law intends, which
    moves x just as scaling B would. A predictor's model knows nothing of it. Between deliveries
    nothing leads from x back to the input, so one step of either kind followed by any number
    without a delivery is affine in e.
    """
    _require_known(loop)
    (A, B), scale = map(exact, loop.dynamics), 1 + rational(gain_error)
    x, *stored = _parts(loop.widths)
    dead = loop.actual_dead
    past, stored = stored[: dead.stages], stored[dead.stages :]
    stages = loop.delay + loop.lag
    sent = x if loop.C is None else exact(loop.C) * x
    if loop.K is not None and loop.L is None:  # the law is a gain, so the delay line carries K·y
        sent = exact(loop.K) * sent
    *line, y = [sent, *stored[:stages]]
    steps, coasted = [], A * x
    for delivered in (False, True):
        u, kept = _LAWS[loop.actuator].step(loop, y, stored[stages:], delivered, scale)
        inputs = [u, *past]
        moved = coasted + _input_effect(B, dead, inputs[dead.samples :])
        steps.append((stacked([moved, *inputs[:-1], *line, *kept]), u))
    return steps


def _input_effect(B: fmpq_mat, dead: DeadTime, inputs: list[fmpq_mat]) -> fmpq_mat:
    """Return B·u, or (B − late)·u + late·u', where `inputs` begins with u and the earlier u'."""
    if dead.part is None:
        return B * inputs[0]
    late = exact(dead.part.late)
    return (B - late) * inputs[0] + late * inputs[1]


def _require_known(loop: Loop) -> None:
    """Require a kind of law that the checker knows, with all its parts and no others.

    Another model must hold back as many inputs as the loop has room for.
    """
    if loop.actuator not in _LAWS or loop.site not in ("sensor", "remote", "actuator"):
        raise Unproved(f"the checker knows no actuator {loop.actuator!r} at the site {loop.site!r}")
    own, actual = loop.dead, loop.actual_dead
    if (own.samples, own.stages) != (actual.samples, actual.stages):
        raise Unproved("its dead time does not span the same samples as the plant's")
    given = {name for name in ("K", "L", "controller") if getattr(loop, name) is not None}
    made_of = _LAWS[loop.actuator].made_of
    if given in made_of:
        return
    if any(given < parts for parts in made_of):
        raise Unproved("it has no control law")
    listed = " and ".join(sorted(given))
    raise Unproved(f"the checker knows no actuator {loop.actuator!r} with {listed}")


def _feedback(
    missing: _Missing,
    loop: Loop,
    y: fmpq_mat,
    stored: list[fmpq_mat],
    delivered: bool,
    scale: object,
    keeps_last: bool = False,
) -> _Step:
    """ξ⁺ = Fξ + Ge and v = Hξ + Je, or v = e for a gain. The network carries e or v."""
    at_actuator = loop.site == "actuator"

    def received(packet: fmpq_mat) -> fmpq_mat:
        return packet if delivered else missing(packet, stored)

    v = e = received(y) if at_actuator else y
    kept = []
    if loop.controller is not None:
        (F, G, H, J), xi = map(exact, loop.controller.matrices), stored[0]
        waits = loop.site == "remote" and not delivered
        v = H * xi + J * e
        kept.append(xi if waits else F * xi + G * e)
    u = v * scale if at_actuator else received(v * scale)
    if keeps_last:
        kept.append(e if at_actuator else u)
    return u, kept


def _predictor(
    loop: Loop, y: fmpq_mat, stored: list[fmpq_mat], delivered: bool, scale: object
) -> _Step:
    """Correct the estimate of x(t − d), run it forward to x(t + dead time), and apply K."""
    assert loop.K is not None and loop.L is not None
    A, B, C, K, L = map(exact, (loop.A, loop.B, loop.output_matrix, loop.K, loop.L))
    estimate, *inputs = stored
    ahead = corrected = estimate + L * (y - C * estimate) if delivered else estimate
    dead, steps = loop.dead, loop.delay + loop.dead.samples
    for age in reversed(range(steps)):
        ahead = A * ahead + _input_effect(B, dead, inputs[age:])
    if dead.part is not None:
        ahead = exact(dead.part.A) * ahead + exact(dead.part.B) * inputs[0]
    v = K * ahead
    inputs = [v, *inputs]
    return v * scale, [A * corrected + _input_effect(B, dead, inputs[steps:]), *inputs[:-1]]


_zeroing = partial(_feedback, lambda packet, stored: packet * 0)
_holding = partial(_feedback, lambda packet, stored: stored[-1], keeps_last=True)
_LAWS = {
    "zero": _Law(_zeroing, made_of=({"K"}, {"controller"})),
    "hold": _Law(_holding, made_of=({"K"}, {"controller"})),
    "predict": _Law(_predictor, made_of=({"K", "L"},)),
}


@lru_cache(64)
def _parts(widths: tuple[int, ...]) -> list[fmpq_mat]:
    """Return the matrices that pick each part out of z."""
    rows = np.split(np.eye(sum(widths), dtype=int), list(accumulate(widths))[:-1])
    return [fmpq_mat(part.tolist()) for part in rows]


def stacked(signals: list[fmpq_mat]) -> fmpq_mat:
    if len(signals) == 1:
        return signals[0]
    return fmpq_mat([row for signal in signals for row in signal.tolist()])
