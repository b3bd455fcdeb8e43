"""The search for loops with several links."""

import math

import numpy as np
import pytest
from node_by_node import plant_of
from test_links import REACTOR

import ncslab
from ncslab import Plant, Schedule, System
from ncslab.studies.frontier import Frontier, Point
from ncslab.synthesis.link_forecast import LinkForecast
from ncslab.synthesis.options import Options, Specification
from ncslab.synthesis.placement import Demand, placed

GAIN = [[-30, -9]]


def rod(name, K=GAIN, actuator="hold", up=None, down=None, step=0.01, **more):
    """The link down is listed first, so that the search must find the order itself."""
    links = [
        {"name": "down", "inputs": "all", "max_losses": down},
        {"name": "up", "outputs": "all", "max_losses": up},
    ]
    A = [[0, 1], [7 + ord(name) % 4, 0]]
    return Plant.continuous(name, A, [0, 1], K, actuator, step=step, links=links, **more)


def reactor(step):
    return Plant.continuous("p", actuator="hold", step=step, feedback="positive", **REACTOR)


def sending(schedule, name, link, steps):
    return (schedule.holders([(name, link)], steps) == 0).any(axis=0)


def forecast_of(system, channels):
    plant = system.plants[0]
    forecast = LinkForecast(plant, Specification.of(system, Options()).for_plant(plant), 100)
    return forecast(Schedule(channels).service_of(plant))


@pytest.mark.parametrize(("step", "ell", "growth"), [(0.064, 0, 0.97227), (0.02, 1, 0.98359)])
def test_the_reactors_sensors_take_turns(step, ell, growth):
    system = System([reactor(step)], 1, ell)
    result = ncslab.design(system)
    assert result.verdict == "certified"
    assert sorted(result.schedule.channels[0]) == [("p", "a", ell + 1), ("p", "b", ell + 1)]
    assert math.exp(forecast_of(system, result.schedule.channels)) == pytest.approx(
        growth, abs=1e-5
    )


def test_a_law_that_oscillates_with_quick_turns_gets_slower_ones():
    """With its sensors in turn, the reactor grows by 1.198 a step."""
    result = ncslab.design(System([reactor(0.08)], 1, 0))
    assert result.verdict == "certified" and result.schedule.period > 2


def test_capacity_tries_a_channel_for_each_link():
    found = ncslab.capacity(System([rod("a", [[-12, -3]], "zero")], 1, 0), time_limit=3)
    assert (found.fits, found.fewest_channels) == (False, 2)  # on one, it gets half of its gain


def test_a_zeroing_loop_sends_each_input_one_step_after_its_measurement():
    plants = [rod(name, [[-150, -30]], "zero") for name in "ab"]
    result = ncslab.design(System(plants, 1, 0, frame=10, reserved=[3]))
    assert result.verdict == "certified"
    for name in "ab":
        up, down = (sending(result.schedule, name, link, 10) for link in ("up", "down"))
        assert up.any() and (down == np.roll(up, 1)).all()


def test_on_a_slower_clock_each_link_has_its_own_block_in_every_sample():
    plant = rod("a", [[-20, -6]], down=0, sample_time=0.05)
    result = ncslab.design(System([plant], 1, 2))
    assert result.verdict == "certified"
    for link, slots in (("up", 3), ("down", 1)):
        assert set(sending(result.schedule, "a", link, 100).reshape(-1, 5).sum(axis=1)) == {slots}


@pytest.mark.slow
@pytest.mark.parametrize("own", [None, 1])
def test_four_rods_share_one_channel_with_designed_gains(own):
    result = ncslab.design(System([rod(name, None, up=own, down=own) for name in "abcd"], 1, 1))
    assert result.verdict == "certified" and ncslab.check(result)
    assert all(claims.gain_margin >= 0.01 for claims in result.plants)


@pytest.mark.slow
def test_links_share_a_channel_with_a_plain_plant_within_a_period_and_a_decay():
    tank = Plant.continuous("tank", 1, 1, -5, "hold", step=0.01)
    result = ncslab.design(System([rod("a"), tank], 1, 1), max_period=7, decay=0.98)
    assert result.verdict == "certified" and result.schedule.period <= 7
    assert max(claims.growth.upper for claims in result.plants) <= 0.98


def test_a_loop_that_no_channels_could_save_is_named():
    result = ncslab.design(System([plant_of("sensors", "zero", "controller")], 2, 0), "paper")
    assert "cannot schedule the links of p. The method tight" in result.reason
    reason = ncslab.design(System([reactor(0.064)], 1, 4)).reason
    assert "a channel to itself, some pattern of losses makes p unstable" in reason
    assert "more channels" not in reason


@pytest.mark.parametrize(
    ("actuator", "row", "gap"),
    [
        ("hold", ["up", "down", None, None], 4),
        ("hold", ["down", "up", None, None], 6),  # the input is two steps older than it need be
        ("zero", ["up", "down", None, None], 4),
        ("zero", ["up", None, "down", None], None),  # the measurement is forgotten
    ],
)
def test_a_gain_to_be_designed_is_forecast_by_the_wait_for_news(actuator, row, gap):
    """A short gap has the weight −1, whatever its length."""
    channel = [("a", link, 1) if link else (None, 1) for link in row]
    rate = forecast_of(System([rod("a", None, actuator)], 1, 0), [channel])
    assert rate == pytest.approx(-1 / gap) if gap else rate > 0


def test_a_forecast_gives_up_on_a_graph_past_the_limit():
    system = System([rod("a", step=1e-5)], 1, 2000)
    assert -1e-6 < forecast_of(system, [[("a", "up", 2001), ("a", "down", 2001)]]) < 0


def test_a_turn_is_split_only_between_its_links():
    bursts = [Demand(("p", link), 1, 2, 1, True, start) for link, start in (("up", 0), ("down", 2))]
    whole, split = (placed(bursts, 1, 6, reserved).schedule for reserved in ({1}, {0, 3}))
    assert whole.channels == (((None, 2), ("p", "up", 2), ("p", "down", 2)),)
    assert [[n for _, n in split.service("p", link).runs] for link in ("up", "down")] == [[2], [2]]


def test_round_robin_keeps_a_plants_links_together():
    rows = Schedule.round_robin(System([rod("a"), rod("b")], 2, 1)).channels
    assert rows == tuple(((name, "up", 2), (name, "down", 2)) for name in "ab")
    assert Schedule.round_robin(System([rod("a")], 2, 0)).periods == [1, 1]


def test_a_design_for_unequal_links_is_no_proof_for_the_larger_limit_on_both():
    frontier = Frontier(System([rod("a", up=0, down=3)], 1))
    assert (frontier.own, frontier.longest) == (Point(1, 0), 3)
    assert not frontier.covers(Point(1, 2), frontier.own)


def test_a_window_of_a_link_does_not_cap_the_losses_of_a_point():
    system = System([plant_of("sensors", own=[{"loss_windows": [(1, 9)]}])], 1, 1)
    harder = Frontier(system).system_at(Point(1, 3))
    assert harder.plants[0].losses_under(harder.losses) == (3, ())
