"""How long after a slider's move the kernel has set the verdict, and the figures."""

import time

from common import ROOT, header, row, timed

import numpy as np

import ncslab


def moves(path: str) -> tuple[float, float, float]:
    """Return the seconds to open, and the medians of 60 random moves with N up to 50."""
    opening, explorer = timed(ncslab.explore, ROOT / path)
    sliders, verdict = explorer.children[0].children, explorer.children[2].children[0]
    rng, changes, times = np.random.default_rng(0), [], []
    verdict.observe(lambda _: changes.append(time.perf_counter()), "value")
    for slider in sliders * 20:
        others = [value for value in range(slider.min, slider.max + 1) if value != slider.value]
        start = time.perf_counter()
        slider.value = int(rng.choice(others))
        times.append((changes[-1] - start, time.perf_counter() - start))
    return opening, *np.median(times, axis=0)


def main() -> None:
    header("system", "opening, s", "verdict, ms", "figures, ms", "opening / verdict")
    for name in ("paper", "published_fleet"):
        opening, verdict, figures = moves(f"params/{name}.yaml")
        medians = f"{1e3 * verdict:.0f}", f"{1e3 * figures:.0f}"
        row(name, f"{opening:.1f}", *medians, f"{opening / verdict:.0f}")


if __name__ == "__main__":
    main()
