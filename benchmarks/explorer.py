"""The explorer on the published fleet, in Chromium: how soon it answers, proves and stops."""

import sys
import tempfile
import time
from pathlib import Path

from common import ROOT, header, row

import numpy as np

sys.path.append(str(ROOT / "tests"))
from lab import explorer_page, kernel_in, run_cell, seconds_of_work_after, stoppers, type_into

# From N = 8, M = 1 and ℓ = 2, one slider at a time, and never to an earlier setting.
MOVES = (
    "channels 2, losses 3, plants 9, plants 7, losses 4, channels 3, plants 10, losses 2, "
    "losses 5, plants 6, channels 2"
)
SHOWS = "line => document.querySelector('.ncslab-verdict').innerText.match(line)"


def stopping_times(page, folder: str) -> dict[str, list[float]]:
    """Stop a hard search in each way, after 1, 3 and 6 seconds."""
    kernel, times = kernel_in(folder), {}
    for delay in (1, 3, 6):
        for ell, (way, stop) in enumerate(stoppers(page).items(), 7):
            run_cell(page, f"ncslab.explore(ncslab.load(system_file).replace(max_losses={ell}))")
            page.locator(".ncslab-verdict", has_text=f"ℓ = {ell}").wait_for()
            page.wait_for_timeout(1000 * delay)
            times.setdefault(way, []).append(seconds_of_work_after(stop, kernel))
    return times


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
        stops = stopping_times(page, folder)
    header("seconds from a move until", "median", "longest")
    for title, own in zip(("the screen answers", "the verdict"), np.transpose(times), strict=True):
        row(title, f"{np.median(own):.2f}", f"{own.max():.2f}")
    print(f"\nVerdict / answer: {np.median(times, axis=0)[1] / np.median(times, axis=0)[0]:.1f}\n")
    header("seconds of work after", "median", "longest")
    for way, own in stops.items():
        row(way, f"{np.median(own):.2f}", f"{max(own):.2f}")


if __name__ == "__main__":
    main()
