"""A loop as it is built: a continuous plant, a sensor, a radio and an actuator, slot by slot.

It takes the user's own numbers, and no matrix that the library has sampled or put together.
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from ncslab import Plant

SLOT, PARTS = 0.02, 4  # seconds in a slot, and the integrator's steps in one
A, B = np.array([[0.3, 1.0], [-2.0, -0.8]]), np.array([[0.2], [1.0]])
C = np.array([[1.0, 0.3]])
CONTROLLER = {"A": [[0.9]], "B": [[0.1]], "C": [[-0.4]], "D": [[-0.7]]}
LAWS = {
    "gain": {"K": [[-0.5, -0.9]]},
    "output gain": {"C": C, "K": [[-0.6]]},
    "controller": {"C": C, "controller": CONTROLLER | {"time": "discrete"}},
    "observer": {"C": C, "K": [[-0.5, -0.9]], "L": [[0.6], [0.3]]},
}
KINDS = [
    *product(
        ("gain", "output gain", "controller"), ("zero", "hold"), ("sensor", "remote", "actuator")
    ),
    ("observer", "predict", "actuator"),
]


def moved(x, u):
    """One step of Runge and Kutta's classic method, under a constant input."""
    h = SLOT / PARTS
    k1 = A @ x + B @ u
    k2 = A @ (x + h / 2 * k1) + B @ u
    k3 = A @ (x + h / 2 * k2) + B @ u
    k4 = A @ (x + h * k3) + B @ u
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


@dataclass
class Rig:
    """`slots` make a sample, and the dead time lasts `dead` steps of the integrator."""

    law: str = "gain"
    actuator: str = "hold"
    site: str = "sensor"
    slots: int = 1
    delay: int = 1
    dead: int = 0
    more: dict = field(default_factory=dict)

    def plant(self, name="p"):
        return Plant.continuous(
            name,
            A,
            B,
            actuator=self.actuator,
            site=self.site,
            step=SLOT,
            sample_time=self.slots * SLOT,
            delay=self.delay,
            dead_time=self.dead * SLOT / PARTS,
            feedback="positive",
            **LAWS[self.law] | self.more,
        )

    def run(self, x, through):
        """Return x and the actuator's input at each step of the integrator, and y at each sample.

        `through` says for each slot whether it brought a packet. On a clock that is slower than
        the network's, the packet waits in the receiver until the next sample begins.
        """
        law = LAWS[self.law]
        self.kept, self.xi, self.estimate = 0.0, np.zeros(1), np.zeros(2)
        self.applied = []
        states, samples, seen, waiting = [np.array(x)], [], [], False
        for slot, arrived in enumerate(through):
            if slot % self.slots == 0:
                samples.append(law.get("C", np.eye(2)) @ states[-1])
                old = len(samples) - 1 - self.delay
                seen.append(samples[old] if old >= 0 else 0 * samples[0])
                u = self.act(seen[-1], arrived if self.slots == 1 else waiting)
                waiting = False
            waiting = waiting or arrived
            for _ in range(PARTS):
                self.applied.append(u)
                states.append(moved(states[-1], self.acting(len(self.applied) - 1)))
        return np.array(states), np.array(self.applied), np.array(seen)

    def acting(self, time):
        """The input that leaves the dead time at this step of the integrator."""
        return self.applied[time - self.dead] if time >= self.dead else np.zeros(1)

    def act(self, y, arrived):
        if self.actuator == "predict":
            return self.predict(y, arrived)
        if self.site == "actuator":
            return self.command(self.receive(y, arrived))
        if self.site == "remote" and not arrived:
            return self.receive(np.zeros(1), False)
        return self.receive(self.command(y), arrived)

    def receive(self, packet, arrived):
        if arrived:
            self.kept = packet
        return self.kept + 0 * packet if arrived or self.actuator == "hold" else 0 * packet

    def command(self, e):
        if self.law != "controller":
            return LAWS[self.law]["K"] @ e
        v = CONTROLLER["C"] @ self.xi + CONTROLLER["D"] @ e
        self.xi = CONTROLLER["A"] @ self.xi + CONTROLLER["B"] @ e
        return v

    def predict(self, y, arrived):
        """Integrate the model from the moment of the measurement until the new input will act."""
        law, now, sample = LAWS[self.law], len(self.applied), self.slots * PARTS
        measured = now - self.delay * sample
        corrected = self.estimate + arrived * (law["L"] @ (y - C @ self.estimate))
        ahead = corrected
        for time in range(measured, now + self.dead):
            ahead = moved(ahead, self.acting(time))
        u, self.estimate = law["K"] @ ahead, corrected
        for time in range(measured, measured + sample):
            self.estimate = moved(
                self.estimate, u if time - self.dead >= now else self.acting(time)
            )
        return u
