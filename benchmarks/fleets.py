"""The whole of `ncslab design --method optimal --json`, from 10 plants to 100,000."""

import subprocess
import sys
import tempfile
from pathlib import Path

from common import grid_seconds_a_plant, header, row, timed

import ncslab

# A small parent, since a child's peak memory is counted from the moment of the fork.
MEASURE = """import resource, subprocess, sys
subprocess.run(sys.argv[2:], stdout=open(sys.argv[1], "w"), stderr=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"""


def main() -> None:
    grid = grid_seconds_a_plant(ncslab.random_fleet(20, 4, 2).plants)
    print(f"The grid takes {grid:.3g} s a plant.")
    header("N", "M", "seconds", "grid / ncslab", "peak MB", "time / last row", "memory / last row")
    last = None
    with tempfile.TemporaryDirectory() as folder:
        system, result = Path(folder, "fleet.yaml"), Path(folder, "result.json")
        design = [sys.executable, "-m", "ncslab", "design", system, "--method=optimal", "--json"]
        for N in (10, 100, 1000, 10_000, 100_000):
            ncslab.save(ncslab.random_fleet(N, N // 5, 2), system)
            command = [sys.executable, "-c", MEASURE, result, *design]
            seconds, printed = timed(subprocess.check_output, command)
            memory = float(printed)
            rises = [f"{seconds / last[0]:.1f}", f"{memory / last[1]:.1f}"] if last else ["", ""]
            ratio = f"{N * grid / seconds:.2g}"
            row(f"{N:,}", f"{N // 5:,}", f"{seconds:.3g}", ratio, f"{memory:.0f}", *rises)
            last = seconds, memory


if __name__ == "__main__":
    main()
