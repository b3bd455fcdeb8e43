"""Proved overshoots and peaks, beside what a search attains.

Arguments are JSON lists of further plants, as `systems.single_plants` reads them.
"""

import sys
import time
from pathlib import Path

from common import ROOT, header, row

import numpy as np
from systems import single_plants

import ncslab
from ncslab import Plant, System

LOAD = {"disturbance": {"bound": 1}}
# A, B, the dead time, the sample time, kp and ki.
PI_LOOPS = {
    "flow": (-0.5775, 0.363, 0.38, 0.25, 1.37, 0.793),
    "pressure": (-0.131, 0.139, 1.39, 1, 0.924, 0.121),
    "temperature": (-0.006815, 0.00525, 30.66, 10, 1.71, 0.0117),
}


def overshoots(title: str, systems: list[System]) -> None:
    ratios, start = {}, time.process_time()
    results = [ncslab.design(system) for system in systems]
    designed = time.process_time()
    for result in results:
        table = result.to_dataframe()
        ratios |= (table.overshoot / table.overshoot_attained).to_dict()
    share = (time.process_time() - designed) / (designed - start)
    values, worst = np.array([*ratios.values()]), max(ratios, key=ratios.__getitem__)
    counts = len(values), (values <= 1.3).sum(), (values <= 2).sum()
    row(
        title, *counts, f"{np.median(values):.2f}", f"{ratios[worst]:.2f} ({worst})", f"{share:.2f}"
    )


def loaded_loops() -> list[tuple[Plant, int, int]]:
    """Return each plant with the slots that it holds, and the period."""
    rod = Plant.continuous("rod", [[0, 1], [10, 0]], [0, 1], [-30, -9], "hold", step=0.01, delay=1)
    loops = [(Plant("deadbeat", 1.1, 1, -1.1, **LOAD), 1, 1), (rod.replace(**LOAD), 3, 12)]
    for name, (A, B, dead_time, sample_time, kp, ki) in PI_LOOPS.items():
        law = {"C": 1, "controller": {"kp": kp, "ki": ki}, "feedback": "negative"}
        link = {"step": 0.01, "sample_time": sample_time, "dead_time": dead_time, "max_losses": 2}
        plant = Plant.continuous(name, A, B, actuator="hold", **law, **link, **LOAD)
        loops.append((plant, 1, plant.slots))
    return loops


def main(files: list[str]) -> None:
    header("system", "plants", "within 1.3", "within 2", "median", "worst", "search / design")
    overshoots("published fleet", [ncslab.load(ROOT / "params/published_fleet.yaml")])
    for path in map(Path, files):
        makers = [make for name, make in single_plants(path).items() if name.endswith("hold")]
        overshoots(path.name, [make() for make in makers])

    header("loop", "x₁ attained", "x₁ proved", "ratio", "ratio for u")
    for plant, held, period in loaded_loops():
        slots = [(plant.name, held), (None, period - held)][: 1 + (held < period)]
        result = ncslab.verify(System([plant], 1, 2), [slots])
        found, proved = ncslab.attained(result, plant.name).peaks, result.plants[0].peaks
        x, bound, u = found.state[0], proved.state[0], proved.input[0] / found.input[0]
        row(plant.name, f"{x:.4g}", f"{bound:.4g}", f"{bound / x:.2f}", f"{u:.2f}")


if __name__ == "__main__":
    main(sys.argv[1:])
