"""`design` with its defaults, beside the last release: `tight.py [PLANTS.json]`.

Both run at once, each on one core, and their processor times are compared. A file of single plants
adds a summary of those.
"""

import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path

from common import ROOT, header, released, row

from systems import SYSTEMS, single_plants

import ncslab

RELEASED = "df5f820"


def measured(system: ncslab.System) -> dict:
    start = time.process_time()
    result = ncslab.design(system)
    found = {"seconds": time.process_time() - start, "verdict": result.verdict, "cost": math.nan}
    if result.schedule is not None:
        found["cost"] = ncslab.cost(result).expected.sum().item()
        found["period"] = result.schedule.period
        found["growth"] = max(claims.growth.upper for claims in result.plants)
        found["margin"] = min(claims.gain_margin or 0 for claims in result.plants)
    return found


def started(source: Path, files: list[str]) -> subprocess.Popen:
    command = [sys.executable, __file__, "--measure", *files]
    env = os.environ | {"PYTHONPATH": str(source)}
    return subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)


def ratio(now: dict, before: dict, key: str) -> str:
    value = now[key] / before[key]
    return "" if math.isnan(value) else f"{value:.3g}"


def summary(title: str, names: list[str], now: dict, before: dict) -> None:
    certified = [
        sum(own[name]["verdict"] == "certified" for name in names) for own in (now, before)
    ]
    lost = sum(before[n]["verdict"] == "certified" != now[n]["verdict"] for n in names)
    ratios = {name: now[name]["cost"] / before[name]["cost"] for name in names}
    worst = max((name for name in names if not math.isnan(ratios[name])), key=ratios.__getitem__)
    seconds = [sum(own[name]["seconds"] for name in names) for own in (now, before)]
    dearest = f"{ratios[worst]:.4g} ({worst})"
    row(title, len(names), *certified, lost, dearest, f"{seconds[0] / seconds[1]:.2f}")


def main(files: list[str]) -> None:
    with released(RELEASED) as old:
        processes = [started(source, files) for source in (ROOT, old)]
        now, before = (json.loads(process.communicate()[0]) for process in processes)
    figures = "period", "growth", "least gain margin", "seconds"
    header("system", "verdict", *figures, "cost / released", "time / released")
    for name in SYSTEMS:
        own, cells = now[name], ["", "", ""]
        if "period" in own:
            margin = f"{100 * own['margin']:.2g}%" if own["margin"] else "none"
            cells = [own["period"], f"{own['growth']:.5f}", margin]
        ratios = [ratio(own, before[name], key) for key in ("cost", "seconds")]
        row(name, own["verdict"], *cells, f"{own['seconds']:.1f}", *ratios)
    counts = "designs", "certified", "by the release", "verdicts lost"
    header("systems", *counts, "largest cost / released", "time / released")
    summary("those above", list(SYSTEMS), now, before)
    if files:
        summary("single plants", [name for name in now if name not in SYSTEMS], now, before)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        systems = SYSTEMS | (single_plants(Path(sys.argv[2])) if sys.argv[2:] else {})
        ncslab.cost(ncslab.design(SYSTEMS["two chains of order 2"]()))  # so that no import is timed
        print(json.dumps({name: measured(build()) for name, build in systems.items()}))
    else:
        main(sys.argv[1:])
