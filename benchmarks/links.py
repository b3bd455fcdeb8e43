"""Loops with several links: known growths, designs, and a graph past its limit."""

import time

from common import header, row

import numpy as np

import ncslab
from ncslab import Plant, System

TWO_HOPS = [{"name": "up", "outputs": "all"}, {"name": "down", "inputs": "all"}]


def reactor(step: float, max_losses: int) -> System:
    """The batch reactor and PI controller of Walsh and Ye (2001), with a node for each sensor."""
    A = [
        [1.38, -0.2077, 6.715, -5.676],
        [-0.5814, -4.29, 0, 0.675],
        [1.067, 4.273, -6.654, 5.893],
        [0.048, 4.273, 1.343, -2.104],
    ]
    B, C = [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]], [[1, 0, 1, -1], [0, 1, 0, 0]]
    pi = {
        "A": np.zeros((2, 2)),
        "B": [[0, 1], [1, 0]],
        "C": [[-2, 0], [0, 8]],
        "D": [[0, -2], [5, 0]],
    }
    law = {"controller": pi | {"time": "continuous"}, "feedback": "positive", "actuator": "hold"}
    links = [{"name": f"y{k}", "outputs": [k]} for k in (1, 2)]
    return System(
        [Plant.continuous("reactor", A, B, C=C, step=step, links=links, **law)], 1, max_losses
    )


def robot(max_losses: int) -> System:
    """The two-wheeled robot of NCSbench with its LQR gain, and a channel for each hop."""
    A = [
        [1, 0.035, -0.00039418817088, 0.00021646063438, 0.00039161327773, 0, 0],
        [0, 1, -0.021579501189, 0.0089129185848, 0.025692893244, 0, 0],
        [0, 0, 1.024373453, 0.0032530887988, 0.032048501084, 0, 0],
        [0, 0, -0.30102557091, 0.11020962405, 0.86821087476, 0, 0],
        [0, 0, 1.2822546372, 0.11208313384, 0.91229031912, 0, 0],
        [0, 0, 0, 0, 0, 1, 0.0073975428501],
        [0, 0, 0, 0, 0, 0, 0.009207496303],
    ]
    pitch = [0.00038493100955, 0.025355374887, -0.0031618441603, 0.8648329874, -0.10893935706]
    yaw = np.array([0.016652015025, 0.59772546947])
    B = np.c_[np.r_[pitch, -yaw], np.r_[pitch, yaw]]
    balance, steer = (
        [0.161394, 0.427475, 56.843234, 1.080444, 9.007788],
        np.array([6.140744, 0.045586]),
    )
    K = [np.r_[balance, steer], np.r_[balance, -steer]]
    network = {"step": 0.035, "links": TWO_HOPS, "max_losses": max_losses}
    return System([Plant("robot", A, B, K, "hold", time="discrete", **network)], 2)


def rods(own: int | None) -> System:
    """Four rods with no gains on one channel. Each link loses at most one packet in a row."""
    network = {"actuator": "hold", "step": 0.01, "links": TWO_HOPS, "max_losses": own}
    plants = [Plant.continuous(f"g{g}", [[0, 1], [g, 0]], [0, 1], **network) for g in range(7, 11)]
    return System(plants, 1, 1)


def past_the_limit() -> System:
    """A stable plant with four links that each lose up to 60 packets in a row."""
    links = [{"name": f"{kind} {k}", kind: [k]} for kind in ("outputs", "inputs") for k in (1, 2)]
    A, network = [[0.5, 0.2], [-0.1, 0.6]], {"links": links, "max_losses": 60}
    return System([Plant("p", A, np.eye(2), -0.1 * np.eye(2), time="discrete", **network)], 4)


def main() -> None:
    cases = {
        f"reactor, {step} s, ℓ = {ell}": reactor(step, ell)
        for step, ell in ((0.064, 0), (0.066, 0), (0.08, 0), (0.02, 1))
    }
    cases |= {f"robot, ℓ = {ell}": robot(ell) for ell in range(3)}
    cases |= {"four rods, the channel's ℓ": rods(None), "four rods, each link's ℓ": rods(1)}
    cases["a graph past its limit"] = past_the_limit()
    ncslab.design(reactor(0.01, 0))  # so that no import is timed
    header("system", "round robin", "its growth", "design", "period", "seconds", "time / first row")
    first = None
    for name, system in cases.items():
        verified = ncslab.verify(system, ncslab.Schedule.round_robin(system))
        lower = max(own.growth.lower for own in verified.plants)
        upper = max(own.growth.upper for own in verified.plants)
        start = time.process_time()
        result = ncslab.design(system)
        seconds = time.process_time() - start
        first, period = first or seconds, result.schedule.period if result.schedule else ""
        growth, times = f"{lower:.5f} to {upper:.5f}", (f"{seconds:.1f}", f"{seconds / first:.1f}")
        row(name, verified.verdict, growth, result.verdict, period, *times)


if __name__ == "__main__":
    main()
