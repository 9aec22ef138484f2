import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from hedging.control import Exponential, Limit, Power, Problem, RateTree, Tail, solve
from pricing.models.hull_white import ShortRate


def tree_of(steps, years, rate=0.04, model=ShortRate(0.3, (0.01,))):  # noqa: B008
    times = np.linspace(0, years, steps + 1)
    return RateTree(model, times, np.exp(-rate * times))


def plain(**changes):
    terms = {"tree": tree_of(4, 1.0), "wealth": np.linspace(0, 200, 41), "utility": Exponential(0.05)}
    return Problem(
        **terms | {"volatility": [1.0], "positions": (-20, 20), "market_price_of_risk": 0.3} | changes
    )


def gamma_book(cost):
    """Two weeks of a book whose z falls as rates rise."""
    return plain(
        tree=tree_of(10, 10 / 252),
        market_price_of_risk=0.0,
        held=lambda years, rates: 3 - 2000 * (rates - 0.04),
        cost=cost,
        wealth=np.linspace(0, 200, 9),
    )


@pytest.mark.parametrize("beta", [0.0, 0.5, 1.0])
def test_the_tree_reprices_its_curve_and_its_shocks_are_those_of_a_brownian_motion(beta):
    tree = tree_of(8, 4.0, model=ShortRate(0.1, (0.01 / 0.04**beta,), beta=beta))
    price = np.ones(len(tree.reach[-1]))
    for step in reversed(range(8)):
        assert (tree.odds[step] * tree.shocks[step]).sum(axis=1) == pytest.approx(0, abs=1e-12)
        assert (tree.odds[step] * tree.shocks[step] ** 2).sum(axis=1) == pytest.approx(0.5)
        assert step == 7 or (tree.price_volatility(step, price) > 0).all()
        price = tree.roll_back(step, price)
    assert price[0] == pytest.approx(math.exp(-0.16), rel=1e-10)


@pytest.mark.parametrize("utility", [Power(4), lambda x: -(x**-3.0)], ids=["named", "callable"])
def test_power_utility_on_vasicek_rates_takes_the_closed_form_risk(utility):
    exact = 0.3 / 4 + 0.75 * 0.01 * (1 - math.exp(-0.6)) / 0.3
    assert exact == pytest.approx(0.08628, abs=5e-6)
    shares = []
    for steps in (20, 40):
        problem = plain(tree=tree_of(steps, 2.0), wealth=range(4), utility=utility, positions=(-1, 1))
        shares.append(solve(problem).decide(0, 0, [0.5, 1.0, 2.0]).z / [0.5, 1.0, 2.0])
    assert shares[1] == pytest.approx(exact, abs=2e-4)
    assert 2 * shares[1] - shares[0] == pytest.approx(exact, abs=1e-5)  # the error is of the first order


def on_every_path(problem, wealth, utility):
    """SLSQP on all the positions at all the nodes of the unfolded tree at once, with no grid."""
    tree, steps, width = problem.tree, len(problem.tree.rates), 2 if problem.limits else 1
    histories = [past for length in range(steps) for past in product(range(3), repeat=length)]

    def walk(trades):
        bought, sold = trades.reshape(2, len(histories), width)
        states, rooms, total = {(): (0, wealth, np.zeros(width), 1.0)}, [], 0.0
        for n, past in enumerate(histories):
            (node, money, held, odds), step = states[past], len(past)
            years, rate = tree.times[step], tree.rates[step][node : node + 1]
            held, money = held + bought[n] - sold[n], money - problem.cost * (bought[n] + sold[n]).sum()
            z = problem.held(years, rate)[0] + problem.volatility(years, rate)[0] @ held
            rooms += [*(held - problem.positions[0]), *(problem.positions[1] - held)]
            for limit in problem.limits:
                figure = limit.held + np.dot(limit.per_unit, held)
                rooms += [figure - limit.low, limit.high(years, rate, money)[0] - figure]
            for branch in range(3):
                gain = z * (
                    tree.shocks[step][node, branch] + problem.market_price_of_risk * tree.lengths[step]
                )
                after = money * math.exp(rate[0] * tree.lengths[step]) + gain
                chance = odds * tree.odds[step][node, branch]
                states[(*past, branch)] = tree.children[step][node, branch], after, held, chance
                total += chance * utility(after) * (step == steps - 1)
        return total, np.array(rooms)

    count = 2 * len(histories) * width
    solved = minimize(
        lambda trades: -walk(trades)[0],
        np.zeros(count),
        method="SLSQP",
        bounds=[(0, None)] * count,
        constraints=[{"type": "ineq", "fun": lambda trades: walk(trades)[1]}] if problem.limits else [],
        options={"ftol": 1e-11, "maxiter": 300},
    )
    assert solved.success
    return -solved.fun


def test_the_value_under_limits_is_that_of_a_general_solver_on_all_positions():
    def utility(x):
        return 100 * np.log(x) + 3 * np.sqrt(x)

    problem = plain(
        tree=tree_of(2, 1.0),
        wealth=np.linspace(0, 200, 201),
        utility=utility,
        held=lambda years, rates: 100 * rates,
        volatility=lambda years, rates: np.outer(1 + 5 * rates - years / 4, [1.0, 0.4]),
        positions=(-12, 12),
        limits=[
            Limit("delta", [1.0, 0.5], -5, lambda years, rates, wealth: 9 + 4 * years - 50 * rates, 1.0),
            Limit("gamma", [0.1, -1.0], -2, lambda years, rates, wealth: 2 + 0 * rates),
        ],
    )
    free = solve(replace(problem, limits=())).decide(0, 0, 100.0).value
    ours = solve(problem).decide(0, 0, 100.0).value
    assert ours == pytest.approx(on_every_path(problem, 100.0, utility), abs=1e-5)
    assert free > ours + 0.1  # so the limits bind


def test_the_value_with_costs_is_that_of_a_general_solver_on_every_path():
    def utility(x):
        return -100 * np.exp(-0.05 * (x - 100))

    problem = plain(
        tree=tree_of(3, 0.75),
        positions=(-40, 40),
        held=lambda years, rates: 12 - 600 * (rates - 0.04),
        volatility=lambda years, rates: (1 - years / 4 - 3 * (rates - 0.04))[:, None],
        cost=0.03,
    )
    theirs = 100 - math.log(on_every_path(problem, 100.0, utility) / -100) / 0.05
    ours, free = (solve(p).decide(0, 0, 100.0, 12.0) for p in (problem, replace(problem, cost=0.0)))
    assert ours.certainty_equivalent == pytest.approx(theirs, abs=3e-4)
    assert free.certainty_equivalent > theirs + 0.15  # 500 times that


@pytest.mark.parametrize(
    "utility",
    [Exponential(0.05), lambda x: x + 8 * np.tanh((x - 100) / 6), lambda x: -((x - 108) ** 2)],
    ids=["concave", "s-shaped", "peaked"],
)
def test_simulating_the_policy_gives_its_value_and_breaks_no_limit(utility):
    def cap(years, rates, wealth):
        return 7 - 2 * years - 100 * (rates - 0.04)

    limits = [Limit("delta", [1.0], -3, cap)]
    problem = plain(utility=utility, wealth=[0, *np.linspace(70, 140, 561)], cost=0.02, limits=limits)
    policy = solve(problem)
    paths = policy.simulate(100.0, 20_000)
    reached = utility(paths.wealth[-1])
    assert reached.mean() == pytest.approx(policy.decide(0, 0, 100.0).value, abs=3 * reached.std() / 2e4**0.5)
    assert paths.solved.all() and paths.cost.sum() > 0
    for step, z in enumerate(paths.z):
        most = cap(problem.tree.times[step], problem.tree.rates[step][paths.nodes[step]], None)
        assert (z >= -3 - 1e-9).all() and (z <= most + 1e-9).all()


def test_the_band_widens_with_cost_and_closes_at_none():
    bands = np.array(
        [solve(gamma_book(cost)).band(0, 0, 100.0) for cost in (0.0, 0.0001, 0.001, 0.004, 0.01)]
    )
    assert bands[0, 0] == bands[0, 1]
    assert (np.diff(bands[:, 0]) < 0).all() and (np.diff(bands[:, 1]) > 0).all()


def test_the_band_of_a_linear_book_is_where_the_risk_saved_pays_the_cost():
    low, high = solve(replace(gamma_book(0.004), held=0.0)).band(0, 0, 100.0)
    assert (high - low) / 2 == pytest.approx(0.004 / (0.05 * 10 / 252), rel=0.03)


def test_it_holds_inside_the_band_and_trades_to_the_edge_from_outside():
    policy = solve(gamma_book(0.004))
    low, high = policy.band(3, 2, 100.0)
    z = np.linspace(-15, 15, 61)
    chosen = policy.decide(3, 2, 100.0, z).z
    inside = (low < z) & (z < high)
    assert inside.sum() > 5 and (chosen[inside] == z[inside]).all()
    assert chosen == pytest.approx(np.clip(z, low, high), abs=0.05)


def test_it_trades_early_for_a_limit_that_is_still_to_come():
    book = replace(gamma_book(0.02), held=0.0)
    later = [Limit("delta", [1.0], high=lambda years, rates, wealth: np.inf if years < 8 / 252 else 1.0)]
    assert solve(book).decide(0, 0, 100.0, 8.0).z == 8.0
    assert solve(replace(book, limits=later)).decide(0, 0, 100.0, 8.0).z < 2.0


@pytest.mark.parametrize("measure", ["var", "es"])
def test_a_tail_limit_that_scales_with_wealth_caps_z(measure):
    tail = Tail(measure, lambda years, rates, wealth: 0.02 * wealth, 0.975, 0.25)
    wealth = np.array([52.0, 97.0])
    z = solve(plain(limits=[tail])).decide(1, 1, wealth).z
    for risk, most in zip(z, 0.02 * wealth, strict=True):
        loss = norm(-0.3 * risk * 0.25, risk * 0.5)
        edge = loss.ppf(0.975)
        assert (edge if measure == "var" else loss.expect(lb=edge, conditional=True)) == pytest.approx(most)


def test_a_linear_limit_may_depend_on_wealth():
    limit = Limit("delta", [2.0], high=lambda years, rates, wealth: wealth / 20)
    assert solve(plain(limits=[limit])).decide(2, 1, [81.0, 123.0]).z == pytest.approx([81 / 40, 123 / 40])


def test_a_floor_on_growth_forces_risk():
    policy = solve(plain(utility=Exponential(1.0), min_growth=7.0))
    assert policy.decide(0, 0, 100.0).z == pytest.approx((7 - 0.04 * 100) / 0.3)


def test_empty_nodes_are_reported_and_have_no_band_or_positions():
    theta = Limit("theta", [0.1], low=-1.0, held=lambda years, rates: np.where(rates > 0.045, -5.0, 0.0))
    problem = plain(limits=[Limit("delta", [1.0], -50, 50), theta])
    policy, tree = solve(problem), problem.tree
    beyond = [(step, node) for step in range(4) for node in np.flatnonzero(tree.rates[step] > 0.045)]
    assert beyond and [(each.step, each.node) for each in policy.empty] == beyond
    assert {each.limits for each in policy.empty} == {("theta",)}
    assert policy.empty[0].odds == pytest.approx(1 / 6)
    decision = policy.decide(1, 2, 100.0)
    assert not decision.solved and decision.z == pytest.approx(20, abs=1e-3)
    assert np.isnan([*policy.band(1, 2, 100.0), *policy.positions(1, 2, 100.0, decision.z)]).all()
    assert (~policy.simulate(100.0, 6000).solved[1]).mean() == pytest.approx(1 / 6, abs=0.02)


def test_ruin_is_final_and_makes_a_gamble_worth_while():
    policy = solve(plain(utility=lambda x: x, market_price_of_risk=0.0, wealth=np.linspace(0, 80, 161)))
    paths = policy.simulate(4.0, 50_000)
    ruined = paths.wealth[1] == 0
    assert ruined.any() and not paths.wealth[1:, ruined].any() and not paths.z[1:, ruined].any()
    value = policy.decide(0, 0, 4.0).value
    assert value > 1.5 * 4.0 and value == pytest.approx(paths.wealth[-1].mean(), rel=0.02)
    assert policy.decide(0, 0, 0.0).value == pytest.approx(0, abs=1e-6)


def test_positions_are_the_cheapest_with_that_z_within_the_limits():
    limits = [Limit("gamma", [1.0, 0.0], -2, 2)]
    policy = solve(plain(volatility=[1.0, 2.0], cost=[0.01, 0.05], limits=limits))
    assert policy.positions(0, 0, 100.0, [1.5, 6.0]) == pytest.approx(np.array([[1.5, 0], [2, 2]]))
    assert policy.positions(0, 0, 100.0, 6.0, start=[-1.0, 4.0]) == pytest.approx([-2, 4])
    assert np.isnan(policy.positions(0, 0, 100.0, 43.0)).all()


def test_a_utility_need_not_take_arrays():
    named, scalar = (
        solve(plain(utility=u, market_price_of_risk=0.1)).decide(0, 0, 100.0) for u in (Power(1), math.log)
    )
    assert np.array(scalar[:3]) == pytest.approx(np.array(named[:3]), rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"wealth": [10, 20, 30]}, "rises from 0"),
        ({"positions": (-np.inf, 1)}, "positions must be finite"),
        ({"positions": (2, 1)}, "above its most"),
        ({"cost": [1, 2, 3]}, "cost has shape"),
        ({"held": {0: [1.0]}}, "held has nothing for step 1"),
        ({"limits": [Limit("delta", [1.0], np.nan)]}, "delta's bound is not a number"),
        ({"limits": [Tail("worst", 1.0)]}, "var or es"),
        ({"utility": lambda x: np.log(x - 50)}, "not a finite number"),
    ],
)
def test_an_ill_formed_problem_is_refused(changes, said):
    with pytest.raises(ValueError, match=said):
        solve(plain(**changes))


@pytest.mark.parametrize(
    ("state", "said"),
    [
        ((-1, 0, 100.0), "step must be from 0"),
        ((0, 1, 100.0), "node must be from 0 to 0"),
        ((0, 0, np.nan), "must be finite"),
        ((0, [], []), "at least one"),
    ],
)
def test_a_state_that_the_policy_does_not_have_is_refused(state, said):
    with pytest.raises(ValueError, match=said):
        solve(plain()).decide(*state)
