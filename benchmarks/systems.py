"""The systems that the benchmarks of the search share. They use only released names."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

from common import ROOT

import numpy as np
import yaml

import ncslab
from ncslab import Plant, System

PUBLISHED = yaml.safe_load((ROOT / "params/published_fleet.yaml").read_text())["plants"]
SENSORS = json.loads((ROOT / "tests/cases/sensors.json").read_text())


def chain(name: str, order: int, seed: int) -> Plant:
    """Inverted pendulums, each tied to the next by a spring, with a motor on every other one."""
    count = order // 2
    links = np.diff(np.eye(count), axis=0)
    stiffness = np.diag(np.random.default_rng(seed).uniform(2, 6, count)) - 20 * links.T @ links
    A = np.block([[np.zeros((count, count)), np.eye(count)], [stiffness, -0.5 * np.eye(count)]])
    return Plant.continuous(name, A, np.eye(order)[:, count::2], step=0.02)


def chains(order: int) -> System:
    return System([chain(f"p{k}", order, k) for k in (1, 2)], 1, 2)


def factory(copies: int, delay: int = 0, seed: int = 0, varied: bool = False) -> System:
    """Copies of the published fleet, holding, with A and B within ±10% and ±20%."""
    rng, plants = np.random.default_rng(seed), []
    for copy in range(copies):
        for plant in PUBLISHED:
            a, b = 1 + rng.uniform([-0.1, -0.2], [0.1, 0.2]) if varied or copies > 1 else (1, 1)
            name, A, B = (
                f"{plant['name']}_{copy}",
                a * np.array(plant["A"]),
                b * np.array(plant["B"]),
            )
            plants.append(Plant.continuous(name, A, B, None, "hold", step=0.01, delay=delay))
    return System(plants, copies, 2)


def paper(**network: object) -> System:
    return ncslab.load(ROOT / "params/paper.yaml").replace(**network)


def stored(name: str) -> System:
    return ncslab.load(ROOT / f"tests/cases/{name}.yaml")


def fleet(actuator: str, delay: int) -> System:
    system = ncslab.load(ROOT / "params/published_fleet.yaml")
    return system.replace(plants=[p.replace(actuator=actuator, delay=delay) for p in system.plants])


def few_sensors() -> System:
    system = fleet("predict", 1)
    seen = [p.replace(C=SENSORS[p.name]) for p in system.plants if p.name in SENSORS]
    return system.replace(plants=seen)


def fifteen() -> System:
    plants = [p.replace(name=p.name + copy) for copy in "abc" for p in paper().plants]
    return System(plants, 1, loss_windows=[(2, 100)])


def limited() -> System:
    plants = [Plant(name, 1.2, 1, -1.1, cost={"Q": 100}) for name in "abc"]
    return System([*plants, Plant("d", 1.2, 1, -1.1, limits={"start": 1, "state": 1.3})], 1, 1)


def lossy_and_limited() -> System:
    """So many packets are lost at random that no gain has a finite cost."""
    limits = {"start": 0.1, "input": 1.8}
    rod = Plant.continuous("rod", [[0, 1], [10, 0]], [0, 1], None, "hold", step=0.05, limits=limits)
    return System([rod], 1, 1, loss_probability=0.95)


def just_fitting() -> System:
    """With 1% error in B, the first plant bears a gap of 2 steps, and the others one of 4."""
    return System([Plant(name, A, 1) for name, A in (("a", 8.7), ("b", 2.95), ("c", 2.95))], 1, 0)


def fast_network() -> System:
    beam = np.diag([1, -7, 1], k=1), [0, 0, 0, 1]
    return System([Plant.continuous(name, *beam, step=1e-4) for name in "ab"], 1, 2)


def past_optimal(plants: int, channels: int, order: int, seed: int, more: int) -> System:
    """A random fleet with its own gains, at more losses than the method `optimal` can bear."""
    system = ncslab.random_fleet(plants, channels, 0, order=order, seed=seed)
    most = ncslab.capacity(system).by_forms.most_losses or 0
    return system.replace(max_losses=most + most // 6 + more)


SYSTEMS: dict[str, Callable[[], System]] = {
    **{f"the paper's, ℓ = {ell}": partial(paper, max_losses=ell) for ell in (2, 10, 13, 14, 15)},
    "the paper's, frame 31, 2 reserved": partial(paper, frame=31, reserved=[0, 16]),
    "15 of the paper's, M = 1, 2 lost in 100": fifteen,
    "two double integrators": partial(stored, "integrators"),
    "four PID loops": partial(stored, "four_pids"),
    "four plants, one with a limit": limited,
    "a rod with a limit, 95% lost": lossy_and_limited,
    "two beams at a step of 0.1 ms": fast_network,
    "three plants that just fit": just_fitting,
    "3 random plants at their edge": partial(past_optimal, 3, 2, 3, seed=9, more=2),
    "4 random plants at their edge": partial(past_optimal, 4, 2, 3, seed=4, more=1),
    "7 random plants at their edge": partial(past_optimal, 7, 2, 2, seed=5, more=2),
    "published fleet, zeroing": partial(fleet, "zero", 0),
    "published fleet, holding": partial(fleet, "hold", 0),
    "published fleet, holding, delay 1": partial(fleet, "hold", 1),
    "the same, varied": partial(factory, 1, delay=1, seed=1, varied=True),
    "seven of them, few sensors, predicting": few_sensors,
    "128 varied copies": partial(factory, 16),
    "four quadrotors": partial(stored, "quadrotors"),
    "two masses": partial(stored, "two_masses"),
    **{f"two chains of order {order}": partial(chains, order) for order in (2, 8, 20, 40)},
}


def single_plants(path: Path) -> dict[str, Callable[[], System]]:
    """Read a JSON list of continuous plants, each with `name`, `step`, `A`, `B` and `C`.

    Each gets 2 steps in 8, with ℓ = 1 and a delay of 1: once holding, and once predicting.
    """

    def alone(entry: dict, actuator: str) -> System:
        loop = {
            "step": entry["step"],
            "delay": 1,
            "C": entry["C"] if actuator == "predict" else None,
        }
        plant = Plant.continuous(entry["name"], entry["A"], entry["B"], None, actuator, **loop)
        return System([plant], 1, 1, frame=8, reserved=range(2, 8))

    return {
        f"{entry['name']}, {actuator}": partial(alone, entry, actuator)
        for entry in json.loads(path.read_text())
        for actuator in ("hold", "predict")
    }
