"""Gain margins, beside the errors in B that are found to break a loop."""

import pytest

import ncslab
from ncslab import Plant, System


def figures(result):
    return result.to_dataframe().loc["p", ["gain_margin", "breaking_error"]]


def test_the_margin_of_a_scalar_plant_is_near_the_error_that_breaks_it():
    """Every second packet may be lost, so 1.2·|1.2 − (1 + e)| must stay below 1."""
    plant = Plant("p", 1.2, 1, -1, time="discrete")
    margin, breaking = figures(ncslab.verify(System([plant], 1, 1), [[("p", 1)]]))
    assert breaking == pytest.approx(1 / 1.2 - 0.2, rel=3e-3)
    assert 0.97 * breaking < margin < breaking


def test_a_slow_loop_with_a_long_delay_gets_a_wide_margin():
    """The bottom loop of Wood and Berry's column bears any factor on B from 0.1 to 4."""
    law = {"controller": {"kp": -0.075, "ki": -5.29661e-05}, "feedback": "negative"}
    loop = {"step": 10, "C": 1, "delay": 18, "actuator": "hold", "site": "actuator"}
    plant = Plant.continuous("p", -0.001157407, -0.0224537, **loop, **law)
    margin, _ = figures(ncslab.verify(System([plant], 1, 2), [[("p", 3), (None, 3)]]))
    assert margin >= 0.4
