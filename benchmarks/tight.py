"""The method `tight` on the example systems."""

import json

from common import ROOT, header, row, timed

import ncslab
from ncslab import System

SENSORS = json.loads((ROOT / "tests/cases/sensors.json").read_text())


def measure(title: object, system: System, limit: float) -> None:
    seconds, result = timed(ncslab.design, system, time_limit=limit)
    figures = ["", "", ""]
    if result.schedule is not None:
        growth = max(claims.growth.upper for claims in result.plants)
        margin = min(claims.gain_margin or 0 for claims in result.plants)
        figures = [result.schedule.period, f"{growth:.5f}", f"{margin:.2%}" if margin else "none"]
    row(title, result.verdict, *figures, f"{seconds:.1f}")


def main() -> None:
    paper = ncslab.load(ROOT / "params/paper.yaml")
    fleet = ncslab.load(ROOT / "params/published_fleet.yaml")
    columns = "verdict", "period", "growth", "least gain margin", "seconds"
    header("system", *columns)
    for ell in (13, 14, 15):
        measure(f"the paper's, ℓ = {ell}", paper.replace(max_losses=ell), 60)
    measure("two double integrators", ncslab.load(ROOT / "tests/cases/integrators.yaml"), 60)
    for title, actuator, delay in (
        ("zeroing, no delay", "zero", 0),
        ("holding, no delay", "hold", 0),
        ("holding, delay 1", "hold", 1),
    ):
        plants = [plant.replace(actuator=actuator, delay=delay) for plant in fleet.plants]
        measure(f"published fleet, {title}", fleet.replace(plants=plants), 60)
    plants = [
        p.replace(C=SENSORS[p.name], actuator="predict") for p in fleet.plants if p.name in SENSORS
    ]
    measure("seven of them, few sensors, predicting, delay 1", fleet.replace(plants=plants), 60)
    measure("four quadrotors", ncslab.load(ROOT / "tests/cases/quadrotors.yaml"), 60)

    plants = [p.replace(name=p.name + copy) for copy in "abc" for p in paper.plants]
    measure(
        "15 of the paper's, M = 1, 2 lost in 100", System(plants, 1, loss_windows=[(2, 100)]), 60
    )
    measure("the paper's, frame 31, 2 reserved", paper.replace(frame=31, reserved=[0, 16]), 60)


if __name__ == "__main__":
    main()
