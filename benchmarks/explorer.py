"""The explorer on the published fleet, in Chromium: how long moves block, and take to be proved."""

import sys
import tempfile
import time
from pathlib import Path

from common import ROOT, header, row

import numpy as np

sys.path.append(str(ROOT / "tests"))
from lab import explorer_page, type_into

# From N = 8, M = 1 and ℓ = 2, one slider at a time, and never to an earlier setting.
MOVES = (
    "channels 2, losses 3, plants 9, plants 7, losses 4, channels 3, plants 10, losses 2, "
    "losses 5, plants 6, channels 2"
)
SHOWS = "line => document.querySelector('.ncslab-verdict').innerText.match(line)"


def main() -> None:
    fleet, values, times = (
        ROOT / "params/published_fleet.yaml",
        {"plants": 8, "channels": 1, "losses": 2},
        [],
    )
    with tempfile.TemporaryDirectory() as folder, explorer_page(Path(folder), fleet) as page:
        page.wait_for_function(SHOWS, arg="^certified")
        if len(sys.argv) > 1:  # the manual's picture
            page.wait_for_timeout(60_000)
            page.locator(".ncslab-explorer").screenshot(path=sys.argv[1])
        for slider, value in map(str.split, MOVES.split(", ")):
            values[slider] = int(value)
            line = "N = {plants}, M = {channels}, ℓ = {losses}".format(**values)
            start = time.perf_counter()
            type_into(page, slider, value)
            page.wait_for_function(SHOWS, arg=line)
            answered = time.perf_counter() - start
            page.wait_for_function(SHOWS, arg=f"certified {line}")
            times.append((answered, time.perf_counter() - start))
            page.wait_for_timeout(2000)  # the user looks
    header("seconds from a move until", "median", "longest")
    for title, own in zip(("the screen answers", "the verdict"), np.transpose(times), strict=True):
        row(title, f"{np.median(own):.2f}", f"{own.max():.2f}")
    print(f"\nVerdict / answer: {np.median(times, axis=0)[1] / np.median(times, axis=0)[0]:.1f}")


if __name__ == "__main__":
    main()
