"""Each part of the search alone, against brute force or a case that is solved by hand."""

import itertools
import logging
import math
from types import SimpleNamespace

import numpy as np
import pytest

import ncslab
from ncslab import Plant, Schedule, System
from ncslab.model.losses import LossLimits
from ncslab.model.service import Service
from ncslab.model.turns import Calendar
from ncslab.runtime.budget import Budget
from ncslab.synthesis.design import first_success
from ncslab.synthesis.gains import stability
from ncslab.synthesis.gains.evaluation import Evaluation, WarmStart
from ncslab.synthesis.gains.reduction import reduction_of
from ncslab.synthesis.gains.refinement import refine
from ncslab.synthesis.growth_forecast import GrowthForecast
from ncslab.synthesis.methods import AUTO, Method, Problem
from ncslab.synthesis.options import Options, Specification
from ncslab.synthesis.packing import turns_of
from ncslab.synthesis.search.allocation import allocate
from ncslab.synthesis.search.annealing import annealed
from ncslab.synthesis.search.evaluator import Evaluator
from ncslab.synthesis.search.loop import search
from ncslab.synthesis.search.objective import Design, Objective, Score
from ncslab.synthesis.search.planner import Planner
from ncslab.synthesis.search.proposer import Proposer
from ncslab.synthesis.search.surrogate import Forecast, PlantSurrogate, Surrogate

OBJECTIVE = Objective(aim=0.0, free_period=4, per_doubling=0.1)
# With no losses, one turn in g steps multiplies the state of `fast` by 0.2·1.5^(g − 1).
FAST, SLOW = Plant("fast", 1.5, 1, -1.3), Plant("slow", 1.01, 1, -0.9)
PAIR = System([FAST, SLOW], 1, 0, loss_probability=0)


def specification(system):
    return Specification.of(system, Options())


def parts(system, longest=6):
    calendar = Calendar(system.losses.block)
    period = calendar.period(longest)
    own = specification(system)
    surrogate = Surrogate([PlantSurrogate(p, own, calendar, period) for p in system.plants])
    objective = Objective(0.0, 1, 0.0)
    planner = Planner(system, calendar, range(1, longest + 1), surrogate, objective)
    return surrogate, planner, Proposer(system, planner, surrogate, objective)


def turns(word):
    return Schedule([[({"f": "fast", "s": "slow"}[letter], 1) for letter in word]])


def test_the_objective_ranks_stability_then_limits_then_cost():
    ranked = [
        [Forecast(-1, 3), Forecast(-1, 4)],
        [Forecast(-1, 1e30)],
        [Forecast(-1, math.inf)],
        [Forecast(-1, 1, excess=1.01)],
        [Forecast(0.0, 0)],
        [Forecast(0.1, 0), Forecast(0.1, 0)],
        [Forecast(0.15, 0)],
    ]
    scores = [OBJECTIVE.score(plants) for plants in ranked]
    assert scores == sorted(set(scores))
    costs = [OBJECTIVE.score(ranked[0], period).cost for period in (2, 4, 16)]
    assert costs == pytest.approx([7, 7, 7 * 1.1**2]) and costs[0] < costs[1]


@pytest.mark.parametrize("seed", range(5))
def test_the_allocation_is_the_cheapest_by_brute_force(seed):
    rng, shares = np.random.default_rng(seed), np.arange(7)
    costs = 10 ** rng.uniform(0, 2, (3, 1)) / (shares + 0.1)
    rates = rng.uniform(0, 2, (3, 1)) - shares
    allowed = [
        own
        for own in itertools.product(shares, repeat=3)
        if sum(own) <= 8 and (rates[range(3), own] < 0).all()
    ]
    assert tuple(allocate(rates, costs, 0, 8)) == min(
        allowed, key=lambda b: costs[range(3), b].sum()
    )


def test_an_aim_out_of_reach_gives_the_fairest_shares():
    rates = np.array([[np.inf, 5, 3, 2, 1], [np.inf, 2, 1, 0.5, 0.2]])
    assert allocate(rates, np.ones((2, 5)), 0, 4).tolist() == [3, 1]
    assert allocate(rates, np.ones((2, 5)), 0, 1) is None


def test_annealing_spreads_the_turns_and_makes_no_clash():
    def squared_gaps(plant, held):
        gaps = np.diff([*held, held[0] + 6]) if held else np.array([99])
        return Forecast(-1, float(gaps @ gaps))

    table = np.array([[0, 0, 0, 1, 1, 1], [2, 2, 2, 3, 3, 3]])
    best = annealed(table, 4, squared_gaps, OBJECTIVE, Budget(), moves=2000, heat=0.1)
    assert all(own in ([0, 2, 4], [1, 3, 5]) for own in turns_of(best, 4))


def test_the_growth_forecast_of_a_scalar_plant_is_its_true_growth():
    forecast = GrowthForecast(FAST, LossLimits(1), turn=2, longest=20, margin=0.01)
    assert forecast(Service.evenly(2, 6)) == pytest.approx(math.log(0.2 * 1.5**5) / 6)
    assert GrowthForecast(FAST, LossLimits(0), 1, 20, 0.01).needed_share() == pytest.approx(
        1 / 4.01
    )


def test_the_surrogate_knows_a_given_laws_cost_and_learns_from_a_failure():
    surrogate, schedule = parts(PAIR)[0], turns("ffs")
    before = surrogate.predict(schedule)
    assert [own.cost for own in before] == pytest.approx(
        ncslab.cost(PAIR, schedule).expected.values
    )
    surrogate.learn(schedule, {"fast": Evaluation(None, 0.05)})
    after = surrogate.predict(schedule)
    assert (after[0].rate, after[1]) == (pytest.approx(0.05), before[1])
    assert surrogate.riskiest_first(schedule)[0] == FAST


def test_the_surrogate_learns_what_a_designed_gain_costs():
    system = PAIR.replace(plants=[FAST.with_gain(None), SLOW])
    surrogate, schedule = parts(system)[0], turns("fs")
    floor = surrogate.predict(schedule)[0].cost
    assert floor == pytest.approx(ncslab.cost(PAIR, schedule).floor[0].item(), rel=0.2)
    claims = ncslab.verify(PAIR, schedule, tolerance=0.5).plants[0]
    surrogate.learn(schedule, {"fast": Evaluation(claims, -0.1, cost=3 * floor)})
    assert surrogate.predict(schedule)[0].cost == pytest.approx(3 * floor)


def test_the_planner_finds_the_cheapest_by_brute_force():
    planner = parts(PAIR)[1]
    words = [w for n in range(2, 7) for w in itertools.product("fs", repeat=n) if len(set(w)) == 2]

    def cost(schedule):
        return ncslab.cost(PAIR, schedule).expected.sum().item()

    cheapest = planner.cheapest((), Budget())
    assert cost(cheapest) == pytest.approx(min(cost(turns(w)) for w in words))
    assert planner.cheapest([cheapest], Budget()) != cheapest


def test_the_proposer_never_repeats_itself_and_tries_round_robin():
    proposer, proposed = parts(System([FAST, SLOW, SLOW.replace(name="other")], 1, 0))[2], []
    while schedule := proposer.propose(None, Budget()):
        proposed.append(schedule)
    assert len(set(proposed)) == len(proposed) > 2
    assert Schedule.round_robin(proposer.system) in proposed


def test_the_proposer_stops_at_a_schedule_that_nothing_is_forecast_to_beat():
    proposer = parts(PAIR)[2]
    first = proposer.propose(None, Budget())
    score = Score(0, 0, 0, ncslab.cost(PAIR, first).expected.sum().item())
    assert proposer.propose(Design(first, {}, score), Budget()) is None


def test_the_evaluator_stops_at_a_failure_and_repeats_no_work():
    evaluator, budget = Evaluator(specification(PAIR)), Budget()
    assert list(evaluator.evaluate(PAIR.plants, turns("fssss"), budget)) == ["fast"]
    assert list(evaluator.failed) == ["fast"] and not evaluator.cut_short
    found = evaluator.evaluate(PAIR.plants, turns("fs"), budget)
    spent = budget.spent
    assert evaluator.evaluate(PAIR.plants, turns("fs"), budget) == found and budget.spent == spent
    assert found["fast"].cost == pytest.approx(ncslab.cost(PAIR, turns("fs")).expected[0].item())


def test_the_search_keeps_the_best_and_logs_each_schedule(caplog):
    offers = iter([turns("fssss"), turns("fsss"), turns("fs"), turns("fss"), None])
    proposer = SimpleNamespace(propose=lambda *_: next(offers))
    with caplog.at_level(logging.INFO, "ncslab"):
        best = search(proposer, Evaluator(specification(PAIR)), parts(PAIR)[0], OBJECTIVE, Budget())
    assert best.schedule == turns("fs")
    outcomes = [line.split(": ")[1].split(",")[0] for line in caplog.messages]
    assert outcomes == ["rejected", "kept", "kept", "passed over"]


def test_a_gain_is_first_made_stable_and_then_cheap():
    """K = −0.175 is cheapest, but two losses need |1.21·(1.1 + 0.99·K)| < 1."""
    plant, always = Plant("p", 1.1, 1, cost={"R": 100}), Service.evenly(1, 1)
    wanted = specification(System([plant], 1, 2, loss_probability=0))
    stable = stability.stabilise(plant, always, wanted, WarmStart(), 1, Budget())
    edge = (1 / 1.21 - 1.1) / 0.99
    assert stable.claims.K.item() < 1.06 * edge
    assert 1.06 * edge < refine(plant, always, wanted, stable, Budget()).claims.K.item() < edge


def test_a_numerical_failure_is_a_failed_attempt(monkeypatch):
    real, calls = stability.unconstrained, []

    def singular_at_first(*arguments):
        calls.append(arguments)
        if len(calls) == 1:
            raise np.linalg.LinAlgError("Singular matrix")
        return real(*arguments)

    monkeypatch.setattr(stability, "unconstrained", singular_at_first)
    result = ncslab.design(PAIR.replace(plants=[FAST.with_gain(None), SLOW]), "tight")
    assert result.verdict == "certified" and len(calls) > 1


def test_a_reduced_model_has_just_the_unstable_modes():
    T = np.random.default_rng(0).normal(size=(4, 4))
    A = T @ np.diag([0.5, 1.2, -0.3, 1.1]) @ np.linalg.inv(T)
    reduction = reduction_of(Plant("p", A, np.ones(4), time="discrete"), decay=1)
    assert sorted(np.linalg.eigvals(reduction.reduced.A)) == pytest.approx([1.1, 1.2])
    assert reduction.view @ A == pytest.approx(reduction.reduced.A @ reduction.view)


def test_methods_run_in_order_until_one_suffices():
    result, ran = ncslab.design(PAIR, "optimal", time_limit=0.01), []

    def method(name, **rules):
        return Method(name, lambda problem: ran.append(name) or result, **rules)

    methods = [
        method("skipped", applies=lambda problem: False),
        method("too weak", suffices=lambda problem, own: False),
        method("enough"),
        method("not needed"),
    ]
    assert first_success(None, methods) is result and ran == ["too weak", "enough"]


@pytest.mark.parametrize(
    ("change", "first"), [({}, "optimal"), ({"K": None}, "tight"), ({"cost": {"Q": 2}}, "tight")]
)
def test_auto_begins_with_tight_where_there_is_a_cost_to_lower(change, first):
    system = PAIR.replace(plants=[FAST.replace(**change), SLOW])
    problem = Problem(system, Options(), Budget(), "auto", advise=False)
    assert next(method.name for method in AUTO if method.applies(problem)) == first
