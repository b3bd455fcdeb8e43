"""A loop with several links as it is built: sensors, a controller, actuators and their channels.

It takes the user's own numbers and the schedule's slots, and nothing that the library derives.
"""

from itertools import product

import numpy as np

from ncslab import Plant, Schedule, System

A = np.array([[0.9, 0.2, 0.0], [-0.1, 1.02, 0.1], [0.05, 0.0, 0.7]])
B = np.array([[0.1, 0.0], [0.3, 0.1], [0.0, 0.4]])
C = np.array([[1.0, 0.0, 0.2], [0.0, 1.0, 0.0]])
K = np.array([[-0.1, -0.5], [-0.2, -0.1]])
CONTROLLER = {"A": [[0.5]], "B": [[0.1, 0.2]], "C": [[-0.2], [0.1]], "D": K, "time": "discrete"}
WIRINGS = {
    "sensors": [{"name": "a", "outputs": [1]}, {"name": "b", "outputs": [2]}],
    "actuators": [{"name": "a", "inputs": [2]}, {"name": "b", "inputs": [1]}],
    "two hops": [{"name": "a", "outputs": "all"}, {"name": "b", "inputs": "all"}],
    "one wired": [{"name": "a", "outputs": [2]}],
    "partly wired": [{"name": "a", "inputs": [1]}, {"name": "b", "outputs": [1]}],
    "three": [
        {"name": "a", "outputs": [1]},
        {"name": "b", "outputs": [2]},
        {"name": "c", "inputs": "all"},
    ],
}
KINDS = list(product(WIRINGS, ("zero", "hold"), ("gain", "controller")))


def plant_of(wiring, actuator="hold", law="gain", slots=1, own=(), **more):
    """`own` gives limits to the first links."""
    links = [link | (own[k] if k < len(own) else {}) for k, link in enumerate(WIRINGS[wiring])]
    given = {"K": K} if law == "gain" else {"controller": CONTROLLER}
    loop = {"C": C, "actuator": actuator, "links": links, "feedback": "positive"} | given | more
    return Plant("p", A, B, time="discrete", step=0.01, sample_time=0.01 * slots, **loop)


def run(plant, x, arrived, r=0.0, load=None):
    """Return x and u by step. `arrived[k]` has the names of the links that deliver in step k."""
    up = {i - 1: own.name for own in plant.links for i in _numbers(own.outputs, plant.outputs)}
    down = {i - 1: own.name for own in plant.links for i in _numbers(own.inputs, plant.B.shape[1])}
    age = plant.delay - 1 if up and down else plant.delay
    e, u, xi = np.zeros(plant.outputs), np.zeros(plant.B.shape[1]), 0.0
    states, inputs, earlier = [np.array(x, float)], [], 0 * u
    for k, names in enumerate(arrived):
        y = plant.output_matrix @ states[k - age] if k >= age else 0 * e
        e = _received(y, e, up, names, plant.actuator)
        if plant.controller:
            F, G, H, J = plant.controller.matrices
            xi = xi + np.zeros(len(F))
            v, xi = H @ xi + J @ (e - r), F @ xi + G @ (e - r)
        else:
            v = plant.K @ (e - r)
        if up and down:
            v, earlier = earlier, v
        u = _received(v, u, down, names, plant.actuator)
        inputs.append(u)
        states.append(plant.A @ states[-1] + plant.B @ u + (0 if load is None else load[k]))
    return np.array(states), np.array(inputs)


def _numbers(listed, count):
    return range(1, count + 1) if listed == "all" else listed


def _received(sent, last, carried_by, names, actuator):
    missing = last if actuator == "hold" else 0 * last
    got = [i not in carried_by or carried_by[i] in names for i in range(len(sent))]
    return np.where(got, sent, missing)


def packets_of(plant, channels, slots):
    """Return (slot, channel, link) for each packet of the plant in the first slots."""
    found = []
    for number, channel in enumerate(Schedule(channels).channels):
        row = [slot for slot in channel for _ in range(slot.steps)]
        held = ((time, row[time % len(row)]) for time in range(slots))
        found += [(time, number, slot.link) for time, slot in held if slot.plant == plant.name]
    return sorted(found)


def keeps(fates, limits):
    """Whether these losses, one flag for each tick, keep the limits."""
    windows = [(limits.in_a_row, limits.in_a_row + 1), *limits.windows]
    return all(sum(fates[t : t + k]) <= m for m, k in windows for t in range(len(fates)))


def is_admissible(system: System, plant, packets, lost):
    """Count a link's own packets where it has limits, and otherwise the slots of each channel."""
    own = {link.name: link.losses or plant.losses for link in plant.links}
    for name, limits in own.items():
        fates = [gone for (_, _, link), gone in zip(packets, lost, strict=True) if link == name]
        if limits and not keeps(fates, limits):
            return False
    for channel in range(system.channels):
        fates = [False] * (packets[-1][0] + 1)
        for (time, on, link), gone in zip(packets, lost, strict=True):
            fates[time] |= gone and on == channel and not own[link]
        if not keeps(fates, system.losses):
            return False
    return True


def arrivals(system, plant, channels, steps):
    """Return every admissible course of so many steps, as the links that deliver in each.

    On a slower clock, step 0 uses the slots before t = 0, which the schedule is taken to fill.
    """
    r, period = plant.slots, Schedule(channels).period
    shift = period * r - r if r > 1 else 0
    packets = [p for p in packets_of(plant, channels, shift + steps * r) if p[0] >= shift]
    found = set()
    for lost in product((False, True), repeat=len(packets)):
        if is_admissible(system, plant, packets, lost):
            arrived = [set() for _ in range(steps)]
            for (time, _, link), gone in zip(packets, lost, strict=True):
                arrived[(time - shift) // r].update(() if gone else [link])
            found.add(tuple(map(frozenset, arrived)))
    return found
