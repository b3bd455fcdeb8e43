"""The problem by brute force, one block at a time. It shares no reasoning with the library."""

import itertools
import math

import numpy as np

from ncslab import Schedule

from samples import radius


def holders_at(schedule, time):
    rows = [[name for name, steps in slots for _ in range(steps)] for slots in schedule.channels]
    return [row[time % len(row)] for row in rows]


def own_channels(schedule, name):
    """Channels lose packets independently, so those that never serve the plant do not matter."""
    return Schedule([c for c in schedule.channels if name in dict(c)] or [[]])


def after(counts, holders, name, ell):
    """Map each outcome for the plant to the channels' counts of losses that can go with it."""
    outcomes = {}
    for lost in itertools.product((False, True), repeat=len(holders)):
        delivered = any(h == name and not gone for h, gone in zip(holders, lost, strict=True))
        for count in counts:
            new = tuple((k + 1) * gone for k, gone in zip(count, lost, strict=True))
            if max(new) <= ell:
                outcomes.setdefault(delivered, set()).add(new)
    return outcomes


def widths(plant):
    """All that the blocks remember, by name. This is more than the library keeps."""
    (n, m), p = plant.B.shape, len(plant.A if plant.C is None else plant.C)
    sizes = {"x": n, "u": m}
    sizes |= {"e": p} if plant.site == "actuator" else {}
    sizes |= {"xi": len(plant.controller.A)} if plant.controller else {}
    sizes |= {"estimate": n} if plant.actuator == "predict" else {}
    for age in range(1, plant.delay + 1):
        sizes |= {("x", age): n, ("u", age): m}
    return sizes


def at_rest(plant, x):
    return {key: np.zeros((*x.shape[:-2], k, x.shape[-1])) for key, k in widths(plant).items()} | {
        "x": x
    }


def step(plant, now, delivered, scale=1, model=None, noise=0):
    """Run the sensor, the network, the law and the plant once.

    Only the plant itself follows another `model`, and has a `scale` on its B.
    """
    A, B, d, holds = plant.A, plant.B, plant.delay, plant.actuator == "hold"
    C = np.eye(len(A)) if plant.C is None else plant.C
    y, new = C @ now[("x", d) if d else "x"] + noise, dict(now)
    if plant.actuator == "predict":
        z = now["estimate"] + delivered * plant.L @ (y - C @ now["estimate"])
        power = np.linalg.matrix_power
        pending = sum(power(A, j - 1) @ B @ now["u", j] for j in range(1, d + 1))
        u = plant.K @ (power(A, d) @ z + pending)
        new["estimate"] = A @ z + B @ (now["u", d] if d else u)
    else:
        e = y
        if plant.site == "actuator":
            e = new["e"] = y if delivered else now["e"] * holds
        if plant.controller:
            law = plant.controller
            u = law.C @ now["xi"] + law.D @ e
            if delivered or plant.site != "remote":
                new["xi"] = law.A @ now["xi"] + law.B @ e
        else:
            u = plant.K @ e
        if plant.site != "actuator" and not delivered:
            u = now["u"] * holds
    for age in range(1, d + 1):
        new["x", age] = now[("x", age - 1) if age > 1 else "x"]
        new["u", age] = now["u", age - 1] if age > 1 else u
    A, B = model or (A, B)
    return new | {"x": A @ now["x"] + scale * B @ u, "u": u}


def responses(plant, schedule, ell, steps, model=None):
    """Yield, for t = 1, ..., `steps`, each loss signal's maps from x(0) to x(t) and u(t − 1)."""
    start = frozenset([(0,) * len(schedule.channels)])
    groups = {start: at_rest(plant, np.eye(plant.order)[None])}
    for time in range(steps):
        moved, holders = {}, holders_at(schedule, time)
        for counts, state in groups.items():
            for delivered, new in after(counts, holders, plant.name, ell).items():
                following = step(plant, state, delivered, model=model)
                moved.setdefault(frozenset(new), []).append(following)
        groups = {
            counts: {key: np.concatenate([state[key] for state in states]) for key in states[0]}
            for counts, states in moved.items()
        }
        yield [np.concatenate([state[key] for state in groups.values()]) for key in "xu"]


def worst_norms(plant, schedule, ell, steps):
    """The largest ‖x(t)‖ / ‖x(0)‖ for t = 0, ..., `steps`, over all loss signals and models."""
    each = [
        [1.0]
        + [
            np.linalg.norm(x, 2, axis=(1, 2)).max()
            for x, _ in responses(plant, schedule, ell, steps, model)
        ]
        for model in (None, *plant.alternatives)
    ]
    return np.max(each, axis=0)


def worst_peaks(plant, schedule, ell, steps):
    """The largest of each |xᵢ| and |uᵢ| from the plant's box, over all loss signals and models."""
    start = plant.limits.start
    peaks = np.r_[start, np.zeros(plant.B.shape[1])]
    for model in (None, *plant.alternatives):
        for maps in responses(plant, own_channels(schedule, plant.name), ell, steps, model):
            peaks = np.maximum(peaks, (np.abs(np.hstack(maps)) @ start).max(axis=0))
    return peaks


def admissible(pattern, name, schedule, ell):
    counts = {(0,) * len(schedule.channels)}
    for time in range(2 * math.lcm(pattern.steps, schedule.period) + ell + 1):
        wanted = time % pattern.steps in pattern.delivered
        counts = after(counts, holders_at(schedule, time), name, ell).get(wanted)
        if not counts:
            return False
    return True


def growth_under(plant, pattern, scale=1, model=None):
    sizes, logarithm = widths(plant), 0.0
    product = np.eye(sum(sizes.values()))
    for time in range(pattern.steps):
        state = dict(zip(sizes, np.split(product, np.cumsum([*sizes.values()])), strict=False))
        state = step(plant, state, time in pattern.delivered, scale, model)
        product = np.concatenate([state[key] for key in sizes])
        size = max(np.abs(product).max(), 1e-300)
        product, logarithm = product / size, logarithm + math.log(size)
    return math.exp((logarithm + math.log(radius(product) + 1e-300)) / pattern.steps)


def assert_true(result, steps=11):
    """Every figure of the result stands up to enumeration, and every pattern replays."""
    for claims in result.plants:
        plant, growth = claims.plant, claims.growth
        schedule = own_channels(result.schedule, plant.name)
        assert growth.lower <= growth.upper
        for pattern in filter(None, (claims.worst_pattern, claims.witness)):
            assert admissible(pattern, plant.name, schedule, result.max_losses)
            attained = max(growth_under(plant, pattern, 1, m) for m in (None, *plant.alternatives))
            assert growth.lower - 1e-5 <= attained <= growth.upper + 1e-5
            assert pattern is not claims.witness or attained >= 1 - 1e-9
        assert claims.verdict != "unstable" or claims.witness
        if claims.peaks is not None:
            worst = worst_peaks(plant, schedule, result.max_losses, steps) * (1 - 1e-9)
            assert (worst <= [*claims.peaks.state, *claims.peaks.input]).all()
        if claims.verdict == "certified":
            worst = worst_norms(plant, schedule, result.max_losses, steps) * (1 - 1e-9)
            assert growth.upper < 1
            assert claims.overshoot is None or worst.max() <= claims.overshoot
            if claims.envelope is not None:
                assert (worst <= claims.envelope * growth.upper ** np.arange(steps + 1)).all()
