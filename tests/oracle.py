"""The problem as the paper states it, by brute force. It shares no reasoning with the library."""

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


def step(plant, x, u, delivered):
    if delivered:
        u = plant.K @ x
    elif plant.actuator == "zero":
        u = 0 * u
    return plant.A @ x + plant.B @ u, u


def worst_norms(plant, schedule, ell, steps):
    """The largest ‖x(t)‖ / ‖x(0)‖ for t = 0, ..., `steps`, over all per-channel loss signals."""
    start = frozenset([(0,) * len(schedule.channels)])
    groups = {start: (np.eye(plant.order)[None], np.zeros((1, *plant.K.shape)))}
    worst = [1.0]
    for time in range(steps):
        moved = {}
        for counts, state in groups.items():
            for delivered, new in after(
                counts, holders_at(schedule, time), plant.name, ell
            ).items():
                moved.setdefault(frozenset(new), []).append(step(plant, *state, delivered))
        groups = {key: [*map(np.concatenate, zip(*v, strict=True))] for key, v in moved.items()}
        worst.append(max(np.linalg.norm(x, 2, axis=(1, 2)).max() for x, _ in groups.values()))
    return np.array(worst)


def admissible(pattern, name, schedule, ell):
    counts = {(0,) * len(schedule.channels)}
    for time in range(2 * math.lcm(pattern.steps, schedule.period) + ell + 1):
        wanted = time % pattern.steps in pattern.delivered
        counts = after(counts, holders_at(schedule, time), name, ell).get(wanted)
        if not counts:
            return False
    return True


def growth_under(plant, pattern):
    n, m = plant.B.shape
    x, u = np.split(np.eye(n + m), [n])
    logarithm = 0.0
    for time in range(pattern.steps):
        x, u = step(plant, x, u, time in pattern.delivered)
        size = max(np.abs(x).max(), np.abs(u).max(), 1e-300)
        x, u, logarithm = x / size, u / size, logarithm + math.log(size)
    return math.exp((logarithm + math.log(radius(np.r_[x, u]) + 1e-300)) / pattern.steps)


def assert_true(result, steps=11):
    """Every figure of the result stands up to enumeration, and every pattern replays."""
    for claims in result.plants:
        plant, growth = claims.plant, claims.growth
        schedule = own_channels(result.schedule, plant.name)
        assert growth.lower <= growth.upper
        for pattern in filter(None, (claims.worst_pattern, claims.witness)):
            assert admissible(pattern, plant.name, schedule, result.max_losses)
            assert growth.lower - 1e-5 <= growth_under(plant, pattern) <= growth.upper + 1e-5
        if claims.verdict == "unstable":
            assert growth_under(plant, claims.witness) >= 1 - 1e-9
        if claims.verdict == "certified":
            worst = worst_norms(plant, schedule, result.max_losses, steps) * (1 - 1e-9)
            assert growth.upper < 1
            assert claims.overshoot is None or worst.max() <= claims.overshoot
            if claims.envelope is not None:
                assert (worst <= claims.envelope * growth.upper ** np.arange(steps + 1)).all()
