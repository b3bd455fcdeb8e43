"""Systems and schedules that several test files use."""

import copy
import signal
from pathlib import Path

import numpy as np

import ncslab
from ncslab import Plant, Schedule

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
PAPER_FILE = ROOT / "params" / "paper.yaml"
PAPER = ncslab.load(PAPER_FILE)
PRINTED_SCHEDULE = Schedule(
    [(f"p{plant}", 18) for plant in channel] for channel in ("132123", "245345")
)
ROUND_ROBIN = Schedule([(f"p{plant}", 3) for plant in channel] for channel in ("145", "23"))
THIRTEEN = Schedule([[("p1", 70), ("p2", 112)], [("p3", 112), ("p4", 42), ("p5", 28)]])
# A shell starts its background jobs with Ctrl-C ignored, and their children would inherit that.
INTERRUPTIBLE = {
    "start_new_session": True,
    "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
}
AWKWARD_NAMES = ["<script>alert(1)</script>", "$x_1", "=1+1", "Kühler 冷却", "_a $b$ \\c"]

LOOPS = [
    (law, site, actuator)
    for law in ("gain", "controller")
    for site in ("sensor", "remote", "actuator")
    for actuator in ("zero", "hold")
] + [("gain", "sensor", "predict")]


def case(name):
    return ncslab.load(CASES / f"{name}.yaml")


def awkward():
    pairs = zip(AWKWARD_NAMES, PAPER.plants, strict=True)
    return PAPER.replace(plants=[Plant(name, p.A, p.B, p.K) for name, p in pairs])


def radius(X):
    return np.abs(np.linalg.eigvals(X)).max()


def random_plant(rng, name, order, opened=1.1, closed=0.4, actuator="zero"):
    """A plant with B = I whose two steps have the given spectral radii."""
    A, S = rng.normal(size=(2, order, order))
    A, S = A * opened / radius(A), S * closed / radius(S)
    return Plant(name, A, np.eye(order), S - A, actuator)


def random_schedule(rng, names, channels):
    """Short slots, idle steps, changes of channel, unequal periods and plants never served."""
    holders = [*names, None]
    while True:
        lists = [
            [(holders[rng.integers(len(holders))], int(rng.integers(1, 5))) for _ in range(count)]
            for count in rng.integers(1, 4, channels)
        ]
        try:
            return Schedule(lists)
        except ncslab.InputError:  # a plant on two channels at once
            continue


def in_units(plant, units):
    """The same plant, with state i multiplied by `units[i]`."""
    K = None if plant.K is None else plant.K / units
    A, B = plant.A * units[:, None] / units, plant.B * units[:, None]
    return Plant(plant.name, A, B, K, plant.actuator)


def random_loop(law, site, actuator, delay):
    """An unstable plant with 3 states, 2 inputs and 2 outputs, under a mild law of that kind."""
    rng = np.random.default_rng([delay, *f"{law} {site} {actuator}".encode()])
    T, B, C, K = (rng.normal(size=shape) for shape in ((3, 3), (3, 2), (2, 3), (2, 2)))
    T, B, C, K = np.eye(3) + T / 5, np.eye(3, 2) + B / 9, np.eye(2, 3) + C / 9, K / 50
    A, B, C = T @ np.diag([1.004, 0.6, -0.4]) @ np.linalg.inv(T), T @ B, C @ np.linalg.inv(T)
    parts = {"K": K - 0.15 * np.eye(2)}
    if actuator == "predict":
        parts = {"K": -0.3 * np.linalg.pinv(B), "L": 0.6 * np.linalg.pinv(C)}
    elif law == "controller":
        F, G, H = (rng.normal(size=shape) / 8 for shape in ((3, 3), (3, 2), (2, 3)))
        parts = {"controller": {"A": F, "B": G, "C": H, "D": parts["K"]}}
    loop = {"C": C, "delay": delay, "site": site, "actuator": actuator}
    return Plant("p", A, B, **loop, **parts, time="discrete", feedback="positive")


def altered(document, path, change):
    document = place = copy.deepcopy(document)
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in parents:
        place = place[key]
    place[last] = change(place.get(last) if isinstance(place, dict) else place[last])
    return document


def times(factor):
    return lambda value: (np.array(value) * factor).tolist()


def to(value):
    return lambda _: value
