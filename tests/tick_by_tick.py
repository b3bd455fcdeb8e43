"""A second model of a loop with links, which knows only raw slots, past losses and signals."""

import math
import random

import numpy as np

import ncslab
from ncslab.model.losses import Window


class Rules:
    """Which outcomes a schedule allows. A state is a step, and the ages of recent losses."""

    def __init__(self, system, channels):
        self.plant = plant = system.plants[0]
        self.rows = [[link for _, link, n in slots for _ in range(n)] for slots in channels]
        self.names = [link.name for link in plant.links]
        self.period = math.lcm(plant.slots, *map(len, self.rows)) // plant.slots
        self.limits = dict.fromkeys(range(len(channels)), _windows(system))
        for link in plant.links:
            if own := _windows(link) or _windows(plant):
                self.limits[link.name] = own
        self.start = 0, tuple(() for _ in self.limits)

    def after(self, state, outcome):
        """Return the next state, or None if the outcome is not allowed."""
        step, ages = state[0], dict(zip(self.limits, state[1], strict=True))
        r, sent = self.plant.slots, 0
        for time in range((step - 1) * r, step * r) if r > 1 else [step]:
            for channel, row in enumerate(self.rows):
                link = row[time % len(row)]
                bit = 0 if link is None else 1 << self.names.index(link)
                sent |= bit
                lost = bool(bit) and not bit & outcome
                ticks = {link: lost, channel: False} if link in ages else {channel: lost}
                for counter, is_lost in ticks.items():
                    own = [0] * is_lost + [age + 1 for age in ages[counter]]
                    windows = self.limits[counter]
                    if any(sum(age < k for age in own) > m for m, k in windows):
                        return None
                    memory = max(k for _, k in windows) - 1
                    ages[counter] = tuple(age for age in own if age < memory)
        return None if outcome & ~sent else ((step + 1) % self.period, tuple(ages.values()))

    def allow_for_ever(self, outcomes):
        state, seen = self.start, set()
        while state not in seen:
            seen.add(state)
            for outcome in outcomes:
                if (state := self.after(state, outcome)) is None:
                    return False
        return True

    def walk(self, steps, rng):
        """Draw admissible outcomes, with a taste for losses."""
        state, outcomes = self.start, []
        for _ in range(steps):
            allowed = [o for o in range(2 ** len(self.names)) if self.after(state, o)]
            outcomes.append(rng.choice([*allowed, min(allowed, key=int.bit_count)]))
            state = self.after(state, outcomes[-1])
        return outcomes


def _windows(owner):
    ell = owner.max_losses
    return [*map(tuple, owner.loss_windows), *([] if ell is None else [(ell, ell + 1)])]


def states(plant, outcomes, error=0.0):
    """Return the map from x(0) to each x(t), for a dead time of whole samples."""
    (n, m), C = plant.B.shape, plant.output_matrix
    hop = any(link.inputs for link in plant.links) and any(link.outputs for link in plant.links)
    F, G, H, J = np.zeros((0, 0)), np.zeros((0, len(C))), np.zeros((m, 0)), plant.K
    if plant.controller:
        F, G, H, J = plant.controller.matrices

    def receive(kind, fresh, last, outcome):
        got = fresh.copy()
        for k, link in enumerate(plant.links):
            listed = getattr(link, kind)
            rows = slice(None) if listed == "all" else [number - 1 for number in listed]
            if not outcome >> k & 1:
                got[rows] = last[rows] if plant.actuator == "hold" else 0
        return got

    xs, us = [np.eye(n)], [np.zeros((m, n))] * (1 + plant.dead.samples)
    e, xi, v = np.zeros((len(C), n)), np.zeros((len(F), n)), np.zeros((m, n))
    for t, outcome in enumerate(outcomes):
        taken = t - plant.delay + hop
        e = receive("outputs", C @ xs[taken] if taken >= 0 else 0 * e, e, outcome)
        earlier, v, xi = v, H @ xi + J @ e, F @ xi + G @ e
        us.append(receive("inputs", earlier if hop else v, us[-1], outcome))
        xs.append(plant.A @ xs[-1] + (1 + error) * plant.B @ us[-1 - plant.dead.samples])
    return xs


WIRINGS = [
    [{"outputs": [1]}],
    [{"outputs": "all"}],
    [{"inputs": [2]}],
    [{"inputs": "all"}],
    [{"outputs": [1]}, {"outputs": [2]}],
    [{"inputs": [2]}, {"inputs": [1]}],
    [{"inputs": "all"}, {"outputs": "all"}],
    [{"outputs": [2]}, {"inputs": "all"}],
    [{"outputs": "all"}, {"inputs": [1]}],
    [{"outputs": [1]}, {"inputs": [2]}],
    [{"outputs": [2]}, {"inputs": "all"}, {"outputs": [1]}],
    [{"inputs": [1]}, {"outputs": "all"}, {"inputs": [2]}],
]


def drawn(seed):
    """Return a system of one plant with links, and slots for it on channels of unequal periods."""
    rng, normal = random.Random(seed), np.random.default_rng(seed).normal

    def limits():
        windows = [Window(m, m + rng.randint(2, 4)) for m in rng.choice([[], [], [1], [2], [1, 2]])]
        return {"max_losses": rng.choice([0, 1, 1, 2, 3]), "loss_windows": windows}

    links = [
        {"name": "cab"[k], **carried, **(limits() if rng.random() < 0.25 else {})}
        for k, carried in enumerate(WIRINGS[seed % len(WIRINGS)])
    ]
    r, gain = rng.choice([1, 1, 1, 2, 3]), -0.2 * np.eye(2) + 0.04 * normal(size=(2, 2))
    law = {"K": gain}
    if rng.random() < 0.4:
        F, G, H = 0.2 * normal(size=(1, 1)), 0.3 * normal(size=(1, 2)), 0.3 * normal(size=(2, 1))
        law = {"controller": {"A": F, "B": G, "C": H, "D": gain, "time": "discrete"}}
    plant = ncslab.Plant(
        "p",
        0.85 * np.eye(2) + 0.1 * normal(size=(2, 2)),
        np.eye(2) + 0.1 * normal(size=(2, 2)),
        actuator=rng.choice(["hold", "zero"]),
        time="discrete",
        step=1,
        sample_time=r,
        dead_time=r * rng.choice([0, 0, 0, 1]),
        links=links,
        feedback="positive",
        **law,
        **(limits() if rng.random() < 0.1 else {}),
    )
    plant = plant.replace(delay=plant.delay + rng.choice([0, 0, 1]))
    holders = [link["name"] for link in links] * 3 + [None]
    while True:
        count = rng.choice([1, 2, 2, 3])
        channels = [
            [
                (link and "p", link, rng.randint(1, 3))
                for link in rng.choices(holders, k=rng.randint(1, 4))
            ]
            for _ in range(count)
        ]
        try:
            ncslab.Schedule(channels)
        except ncslab.InputError:  # a link is on two channels at once
            continue
        return ncslab.System([plant], channels=count, **limits()), channels
