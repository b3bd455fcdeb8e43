"""A loop's matrix for each outcome, built without rounding from the parts that a result stores.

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
from ncslab.model.links import NONE, WIRED
from ncslab.model.loop import Loop
from ncslab.proof.arithmetic import Unproved, exact, rational

_Step = tuple[fmpq_mat, list[fmpq_mat]]  # the input u, and the next values of what the law stores
Steps = tuple[fmpq_mat, ...]  # by outcome: bit k of the index says whether link k delivers


class _Law(NamedTuple):
    """One step of a kind of law, and each set of parts from which such a law can be made."""

    step: Callable[..., _Step]
    made_of: tuple[set[str], ...]


def exact_steps(loop: Loop, gain_error: float = 0.0) -> Steps:
    """Return the loop's step for each outcome."""
    _require_known(loop)
    if loop.K is not None and loop.actuator == "zero" and loop.is_basic:
        # The same as below, in a third of the time, for the loops of the largest fleets.
        A, B = map(exact, loop.dynamics)
        return A, A + B * exact(loop.K) * (1 + rational(gain_error))
    return tuple(step for step, _ in exact_signals(loop, gain_error))


def exact_signals(loop: Loop, gain_error: float = 0.0) -> list[tuple[fmpq_mat, fmpq_mat]]:
    """Return the next z and the input u, for each outcome.

    With a `gain_error` e, the plant receives 1 + e times the input that the law intends, which
    moves x just as scaling B would. A predictor's model knows nothing of it. Each step is affine
    in e. So is a step followed by any number without a delivery, since in those nothing leads from
    x back to the input, unless the loop `is_closed_by_wires`.
    """
    _require_known(loop)
    (A, B), scale = map(exact, loop.dynamics), 1 + rational(gain_error)
    x, *stored = _parts(loop.widths)
    dead = loop.actual_dead
    past, stored = stored[: dead.stages], stored[dead.stages :]
    stages = loop.delay + loop.lag - loop.between_hops
    sent = x if loop.C is None else exact(loop.C) * x
    if loop.K is not None and loop.L is None and not _sends_outputs(loop):
        sent = exact(loop.K) * sent  # the law is a gain, so the delay line can carry K·y
    *line, y = [sent, *stored[:stages]]
    steps, coasted = [], A * x
    for outcome in loop.outcomes:
        u, kept = _LAWS[loop.actuator].step(loop, y, stored[stages:], outcome, scale)
        inputs = [u, *past]
        moved = coasted + _input_effect(B, dead, inputs[dead.samples :])
        steps.append((stacked([moved, *inputs[:-1], *line, *kept]), u))
    return steps


def _sends_outputs(loop: Loop) -> bool:
    return any(link.outputs for link in loop.links)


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
    if loop.links and (loop.site != "sensor" or loop.L is not None):
        raise Unproved("the checker knows no links beside a site or a predictor")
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
    holds: bool, loop: Loop, y: fmpq_mat, stored: list[fmpq_mat], outcome: int, scale: object
) -> _Step:
    """The links to the controller give e. Then ξ⁺ = Fξ + Ge and v = Hξ + Je, or v = Ke.

    The links from the controller give u: from v, or from the v of the step before.
    """
    states, kept, held = iter(stored), [], []
    xi = None if loop.controller is None else next(states)
    earlier = next(states) if loop.between_hops else None

    def received(signal: fmpq_mat, bits: tuple[int, ...]) -> fmpq_mat:
        """Each row is wired, or delivered, or else replaced by its last value or by 0."""
        rows, linked = signal.tolist(), [row for row, bit in enumerate(bits) if bit != WIRED]
        last = next(states) if holds and linked else fmpq_mat(len(linked), signal.ncols())
        for row, substitute in zip(linked, last.tolist(), strict=True):
            if not bits[row] & outcome:
                rows[row] = substitute
        if holds and linked:
            held.append(fmpq_mat([rows[row] for row in linked]))
        return fmpq_mat(rows)

    to_controller, from_controller = loop.carriers
    v = e = received(y, to_controller)
    if loop.controller is not None:
        F, G, H, J = map(exact, loop.controller.matrices)
        waits = loop.site == "remote" and outcome == NONE
        v = H * xi + J * e
        kept.append(xi if waits else F * xi + G * e)
    elif loop.K is not None and _sends_outputs(loop):
        v = exact(loop.K) * e
    if earlier is not None:
        kept.append(v)
        v = earlier
    u = received(v * scale, from_controller)
    return u, kept + held


def _predictor(
    loop: Loop, y: fmpq_mat, stored: list[fmpq_mat], outcome: int, scale: object
) -> _Step:
    """Correct the estimate of x(t − d), run it forward to x(t + dead time), and apply K."""
    assert loop.K is not None and loop.L is not None
    A, B, C, K, L = map(exact, (loop.A, loop.B, loop.output_matrix, loop.K, loop.L))
    estimate, *inputs = stored
    ahead = corrected = estimate + L * (y - C * estimate) if outcome else estimate
    dead, steps = loop.dead, loop.delay + loop.dead.samples
    for age in reversed(range(steps)):
        ahead = A * ahead + _input_effect(B, dead, inputs[age:])
    if dead.part is not None:
        ahead = exact(dead.part.A) * ahead + exact(dead.part.B) * inputs[0]
    v = K * ahead
    inputs = [v, *inputs]
    return v * scale, [A * corrected + _input_effect(B, dead, inputs[steps:]), *inputs[:-1]]


_LAWS = {
    "zero": _Law(partial(_feedback, False), made_of=({"K"}, {"controller"})),
    "hold": _Law(partial(_feedback, True), made_of=({"K"}, {"controller"})),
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
