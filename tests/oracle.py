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


def limits_of(network):
    """The user's limits as (losses, steps), from a system, a result or a plain ℓ."""
    ell = getattr(network, "max_losses", network)
    return [*getattr(network, "loss_windows", ()), *([] if ell is None else [(ell, ell + 1)])]


def after(histories, holders, name, network):
    """Map each outcome for the plant to the channels' histories that can go with it.

    A channel's history has the ages of its recent losses, whoever held it then.
    """
    outcomes, limits = {}, limits_of(network)
    longest = max(steps for _, steps in limits)
    for lost in itertools.product((False, True), repeat=len(holders)):
        delivered = any(h == name and not gone for h, gone in zip(holders, lost, strict=True))
        for history in histories:
            new = tuple(
                (0,) * gone + tuple(age + 1 for age in ages if age + 1 < longest)
                for ages, gone in zip(history, lost, strict=True)
            )
            if all(len(ages) <= m or ages[m] >= k for ages in new for m, k in limits):
                outcomes.setdefault(delivered, set()).add(
                    new if len(limits) > 1 else runs(new, limits)
                )
    return outcomes


def runs(history, limits):
    """Under a limit on losses in a row alone, only the present run matters."""
    (m, k), *_ = limits
    if k > m + 1:
        return history
    return tuple(tuple(age for i, age in enumerate(ages) if age == i) for ages in history)


def patterns(schedule, name, network, steps):
    """Every sequence of the plant's deliveries that some admissible signals give."""
    found = {(): {((),) * len(schedule.channels)}}
    for time in range(steps):
        holders = holders_at(schedule, time)
        found = {
            (*past, delivered): new
            for past, histories in found.items()
            for delivered, new in after(histories, holders, name, network).items()
        }
    return set(found)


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


def responses(plant, schedule, network, steps, model=None):
    """Yield, for t = 1, ..., `steps`, each loss signal's maps from x(0) to x(t) and u(t − 1)."""
    start = frozenset([((),) * len(schedule.channels)])
    groups = {start: at_rest(plant, np.eye(plant.order)[None])}
    for time in range(steps):
        moved, holders = {}, holders_at(schedule, time)
        for histories, state in groups.items():
            for delivered, new in after(histories, holders, plant.name, network).items():
                following = step(plant, state, delivered, model=model)
                moved.setdefault(frozenset(new), []).append(following)
        groups = {
            histories: {key: np.concatenate([state[key] for state in states]) for key in states[0]}
            for histories, states in moved.items()
        }
        yield [np.concatenate([state[key] for state in groups.values()]) for key in "xu"]


def worst_norms(plant, schedule, network, steps):
    """The largest ‖x(t)‖ / ‖x(0)‖ for t = 0, ..., `steps`, over all loss signals and models."""
    each = [
        [1.0]
        + [
            np.linalg.norm(x, 2, axis=(1, 2)).max()
            for x, _ in responses(plant, schedule, network, steps, model)
        ]
        for model in (None, *plant.alternatives)
    ]
    return np.max(each, axis=0)


def worst_peaks(plant, schedule, network, steps):
    """The largest of each |xᵢ| and |uᵢ| from the plant's box, over all loss signals and models."""
    start = plant.limits.start
    peaks = np.r_[start, np.zeros(plant.B.shape[1])]
    for model in (None, *plant.alternatives):
        for maps in responses(plant, own_channels(schedule, plant.name), network, steps, model):
            peaks = np.maximum(peaks, (np.abs(np.hstack(maps)) @ start).max(axis=0))
    return peaks


def admissible(pattern, name, schedule, network):
    histories, longest = {((),) * len(schedule.channels)}, max(k for _, k in limits_of(network))
    for time in range(2 * math.lcm(pattern.steps, schedule.period) + longest):
        wanted = time % pattern.steps in pattern.delivered
        histories = after(histories, holders_at(schedule, time), name, network).get(wanted)
        if not histories:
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
            assert admissible(pattern, plant.name, schedule, result)
            attained = max(growth_under(plant, pattern, 1, m) for m in (None, *plant.alternatives))
            assert growth.lower - 1e-5 <= attained <= growth.upper + 1e-5
            assert pattern is not claims.witness or attained >= 1 - 1e-9
        assert claims.verdict != "unstable" or claims.witness
        if claims.peaks is not None:
            worst = worst_peaks(plant, schedule, result, steps) * (1 - 1e-9)
            assert (worst <= [*claims.peaks.state, *claims.peaks.input]).all()
        if claims.verdict == "certified":
            worst = worst_norms(plant, schedule, result, steps) * (1 - 1e-9)
            assert growth.upper < 1
            assert claims.overshoot is None or worst.max() <= claims.overshoot
            if claims.envelope is not None:
                assert (worst <= claims.envelope * growth.upper ** np.arange(steps + 1)).all()
