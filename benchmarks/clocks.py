"""Process loops on their own clocks: one unit on one channel, and ten units on ten."""

from common import header, row, timed

import numpy as np

import ncslab

# The sample time, the time constant and the dead time of each kind of PI loop, in seconds.
KINDS = {"flow": (0.25, 1.8, 0.3), "pressure": (1, 10, 1.3), "temperature": (10, 130, 26)}
LINK = {"actuator": "hold", "step": 0.01, "max_losses": 2}


def pi_loop(name: str, kind: str, rng: np.random.Generator) -> ncslab.Plant:
    """A first-order lag with dead time, under a cautious PI controller that cancels its pole."""
    sample_time, lag, dead_time = KINDS[kind] * np.r_[1, rng.uniform(0.75, 1.25, 2)]
    gain = rng.uniform(0.6, 2)
    kp = lag / (gain * 3 * (dead_time + 1.5 * sample_time))
    return ncslab.Plant.continuous(
        name,
        -1 / lag,
        gain / lag,
        C=1,
        sample_time=sample_time,
        dead_time=dead_time,
        controller={"kp": kp, "ki": kp / lag},
        feedback="negative",
        **LINK,
    )


def units(count: int) -> ncslab.System:
    """Each unit has ten loops of each kind, and a rod whose gain is to be designed."""
    rng, plants = np.random.default_rng(0), []
    for unit in range(count):
        plants += [pi_loop(f"{kind} {unit}.{k}", kind, rng) for kind in KINDS for k in range(10)]
        A = [[0, 1], [rng.uniform(9, 11), 0]]
        plants.append(ncslab.Plant.continuous(f"rod {unit}", A, [0, 1], sample_time=0.05, **LINK))
    return ncslab.System(plants, count, frame=1000, reserved=range(0, 1000, 100))


def main() -> None:
    header("N", "M", "verdict", "slots used", "seconds", "time / first row")
    first = None
    for count in (1, 10):
        system = units(count)
        seconds, result = timed(ncslab.design, system, jobs=2)
        first = first or seconds
        slots = [slot for channel in result.schedule.channels for slot in channel]
        used = f"{sum(slot.steps for slot in slots if slot.plant):,} of {990 * count:,}"
        row(
            len(system.plants),
            count,
            result.verdict,
            used,
            f"{seconds:.3g}",
            f"{seconds / first:.1f}",
        )


if __name__ == "__main__":
    main()
