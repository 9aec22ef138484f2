"""Each goal against every combination of whole lots, with the measures written out again here."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from hedging.downside import TailLimit, best_lots_within, partial_moment, shortfall
from hedging.lots.measures import Total, blended, deviation, weighted
from hedging.lots.problem import LotProblem, MeasureCap
from hedging.lots.search import best_lots

GRID = np.array(list(itertools.product(range(-5, 6), repeat=4)), float)
CONFIDENCE, SCENARIOS = 0.9, 25  # a tail of two and a half


def es(pnl):
    worst = -np.sort(pnl, axis=-1)
    return (worst[..., 0] + worst[..., 1] + worst[..., 2] / 2) / 2.5


def var(pnl):
    return -np.sort(pnl, axis=-1)[..., 2]


def unbounded(cost, most=5.0):
    nothing, sizes = np.zeros(0), np.full(len(cost), most)
    return LotProblem(
        nothing, np.zeros((0, len(cost))), cost, (nothing,) * 2, (nothing,) * 2, (-sizes, sizes)
    )


class Drawn:
    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        self.deltas, self.moves = rng.uniform(-150, 150, 5), rng.uniform(-40, 40, (5, 4))
        self.cost, shocks = rng.uniform(1, 5, 4), rng.standard_t(4, (SCENARIOS, 5))
        self.book, self.per_lot = shocks @ self.deltas, shocks @ self.moves
        self.pnl, self.paid = self.book + GRID @ self.per_lot.T, np.abs(GRID) @ self.cost
        self.left = self.deltas + GRID @ self.moves.T
        room, sizes, tickets = np.abs(self.deltas[:2]) + 20, rng.integers(1, 4, (1, 4)), seed % 4 + 1
        self.problem = replace(
            unbounded(self.cost),
            exposure=self.deltas[:2],
            per_lot=self.moves[:2],
            target=(-room, room),
            limit=(-room, room),
            gross=(sizes.astype(float), np.array([14.0])),
            max_tickets=tickets if tickets < 4 else None,
        )
        self.allowed = (np.abs(self.left[:, :2]) <= room).all(axis=1) & (np.abs(GRID) @ sizes[0] <= 14)
        self.allowed &= np.count_nonzero(GRID, axis=1) <= tickets

    def goal(self, name):
        rng, net = self.rng, self.pnl - self.paid[:, None]
        if name == "blended":
            alpha, beta = rng.uniform(size=5), rng.uniform(size=(5, 5))
            gamma, per_lot = rng.normal(0, 50, (5, 5)), rng.normal(0, 15, (5, 5, 4))
            second = (beta * (gamma + np.einsum("jlk,nk->njl", per_lot, GRID)) ** 2).sum(axis=(1, 2))
            goal = blended(weighted(self.deltas, self.moves, alpha), weighted(gamma, per_lot, beta), 0.3)
            return goal, np.sqrt(0.3 * self.left**2 @ alpha + 0.7 * second)
        if name == "variance":
            covariance = (root := rng.normal(size=(5, 3))) @ root.T
            variances = np.einsum("nj,jl,nl->n", self.left, covariance, self.left)
            return deviation(self.deltas, self.moves, covariance), np.sqrt(variances)
        if name == "return":
            earns = rng.normal(0, 10, 4)
            return Total(np.zeros(1), -earns[None], self.cost), self.paid - GRID @ earns
        if name == "es":
            return shortfall(self.book, self.per_lot, CONFIDENCE, self.cost), es(net)
        order = int(name[-1])
        moments = (np.maximum(-30 - net, 0) ** order).mean(axis=1) ** (1 / order)
        return partial_moment(self.book, self.per_lot, order, -30, self.cost), moments


def place(lots):
    return np.flatnonzero((lots == GRID).all(axis=1))[0]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("name", ["blended", "variance", "return", "es", "lpm1", "lpm2"])
def test_a_goal_is_met_as_well_as_by_any_allowed_lots(name, seed):
    drawn = Drawn(seed)
    goal, values = drawn.goal(name)
    found = best_lots(drawn.problem, goal)
    np.testing.assert_allclose(goal.at(GRID), values, rtol=1e-6, equal_nan=False)  # approx is slow here
    assert found.on_target
    assert drawn.allowed[place(found.lots)]
    best = values[drawn.allowed].min()
    assert goal.at(found.lots) == approx(best, rel=0.002)
    assert goal.at(found.fractional) <= best + 0.002 * abs(best)


@pytest.mark.parametrize("seed", range(8))
def test_the_best_return_under_a_cap_on_shortfall_is_the_best_of_all(seed):
    drawn = Drawn(seed)
    (goal, values), (risk, risks) = drawn.goal("return"), drawn.goal("es")
    cap = np.quantile(risks[drawn.allowed], 0.2) + 0.01
    found = best_lots(replace(drawn.problem, caps=[MeasureCap(risk, cap)]), goal)
    assert risks[place(found.lots)] <= cap
    assert goal.at(found.lots) == approx(values[drawn.allowed & (risks <= cap)].min())


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("measure", [es, var])
def test_a_tail_limit_is_met_at_the_least_cost(measure, seed):
    drawn = Drawn(seed)
    risks, now = measure(drawn.pnl), measure(drawn.book)
    target = (now + risks.min()) / 2
    tail = TailLimit(shortfall(drawn.book, drawn.per_lot, CONFIDENCE), measure is var, target, target)
    found = best_lots_within(unbounded(drawn.cost), [tail])
    n = place(found.lots)
    assert (found.on_target, tail.at(found.lots)) == (True, approx(risks[n]))
    assert risks[n] <= target
    assert drawn.paid[n] == approx(drawn.paid[risks <= target].min(), rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_a_tail_limit_out_of_reach_is_come_as_near_to_as_can_be(seed):
    drawn = Drawn(seed)
    least = es(drawn.pnl).min()
    tail = TailLimit(shortfall(drawn.book, drawn.per_lot, CONFIDENCE), False, least / 3, least / 2)
    found = best_lots_within(unbounded(drawn.cost), [tail])
    assert (found.on_target, found.fractional, tail.at(found.lots)) == (False, None, approx(least, rel=0.002))


def test_the_continuous_optima_are_those_of_least_squares_and_of_the_plain_linear_program():
    drawn = Drawn(1)
    free = unbounded(drawn.cost, 100_000.0)
    squares = best_lots(free, weighted(drawn.deltas, drawn.moves, np.ones(5)))
    assert squares.fractional == approx(np.linalg.lstsq(drawn.moves, -drawn.deltas)[0], abs=0.01)

    plain = linprog(
        np.concatenate([np.zeros(4), [1], np.full(SCENARIOS, 1 / 2.5)]),
        np.hstack([-drawn.per_lot, -np.ones((SCENARIOS, 1)), -np.eye(SCENARIOS)]),
        drawn.book,
        bounds=[(None, None)] * 5 + [(0, None)] * SCENARIOS,
    )
    lots = best_lots(free, shortfall(drawn.book, drawn.per_lot, CONFIDENCE)).fractional
    assert es(drawn.book + drawn.per_lot @ lots) == approx(plain.fun, rel=1e-4)


def test_of_two_equal_hedges_the_cheaper_is_taken():
    goal = weighted(np.array([1000.0]), np.array([[10.0, 10.0]]), np.ones(1))
    assert best_lots(unbounded(np.array([2.0, 1.0]), 1e5), goal).lots.tolist() == [0, -100]


def test_limits_that_pull_opposite_ways_do_not_stop_the_rest_from_being_met():
    moves = np.array([[np.pi, -np.e], [np.pi, -np.e], [10.0, 0.0]])
    band = np.full(3, -100.0), np.full(3, 100.0)
    problem = replace(
        unbounded(np.ones(2), 1e5),
        exposure=np.array([300.0, -300, 500]),
        per_lot=moves,
        target=band,
        limit=band,
    )
    after = problem.exposure + moves @ best_lots(problem).lots
    assert after[:2] == approx([300, -300], abs=0.5)
    assert abs(after[2]) <= 100


@pytest.mark.parametrize("seed", range(4))
def test_three_tickets_among_twelve_instruments_are_the_best_three(seed):
    rng, years = np.random.default_rng(seed), np.geomspace(1, 30, 12)
    covariance = 36 * np.exp(-np.abs(np.log(years[:, None] / years)) / 2)
    deltas, per_lot = rng.normal(20_000, 40_000, 12), np.diag(-90 * years)
    goal = deviation(deltas, per_lot, covariance)
    best = min(
        np.linalg.lstsq(goal.per_lot[:, chosen], -goal.held)[1][0] ** 0.5
        for chosen in itertools.combinations(range(12), 3)
    )
    lots = best_lots(replace(unbounded(22 * years, 1e5), max_tickets=3), goal).lots
    assert np.count_nonzero(lots) == 3
    assert goal.at(lots) == approx(best, rel=0.01)
