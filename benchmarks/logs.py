"""`ncslab.trace` on logs of rising length, with a 16-bit counter, losses and duplicates."""

import tempfile
from pathlib import Path

from common import header, row, timed

import numpy as np

import ncslab


def main() -> None:
    header("rows", "seconds", "time / last row")
    before = None
    with tempfile.TemporaryDirectory() as folder:
        for rows in (10**5, 10**6, 10**7):
            steps = np.random.default_rng(0).choice([0, 1, 2, 4], rows, p=[0.02, 0.9, 0.06, 0.02])
            path = Path(folder, "log.csv")
            path.write_text("\n".join(["sequence", *map(str, (steps.cumsum() % 2**16).tolist())]))
            seconds, log = timed(ncslab.trace, path)
            seconds += timed(lambda log=log: (log.held, log.gilbert_elliott))[0]
            assert log.packets == steps[1:].sum() + 1
            row(f"{rows:,}", f"{seconds:.1f}", f"{seconds / before:.1f}" if before else "")
            before = seconds


if __name__ == "__main__":
    main()
