"""The example of Kiriakopoulos and Koulis (2014) as the docs read it, and a general solver for it."""

import numpy as np
from scipy.optimize import linprog, minimize

from hedging.control import Limit, Problem, RateTree
from pricing.models.hull_white import ShortRate

DELTA, GAMMA, GROWTH, PRICE_OF_RISK, WEALTH = 0.009211, 0.021584, 1.696839, 0.3, 25.0
HORIZON, EXPIRY, END = 7, 10, 19


def paper_tree(steps):
    years = np.arange(steps + 1.0)
    model = ShortRate(0.0, tuple(0.14 * (1 + years / 110)), tuple(years[1:]), beta=1.0)
    return RateTree(model, years, (1 + 0.1 * (1 + years / 70)) ** -years)


def paper_prices(tree):
    """By step, instruments by nodes: after the step's payments, and with them."""
    values, prices, paid = np.zeros((12, len(tree.reach[END]))), {}, {}
    for step in reversed(range(END + 1)):
        if step < END:
            values = np.array([tree.roll_back(step, row) for row in paid[step + 1]])
        bond = values[0]
        values[1] = swap = bond - 100 * (step < END)
        gains = np.maximum([bond - 80.5, 80.5 - bond, swap - 6.5, -swap - 6.5], 0)
        if step == EXPIRY:
            values[2:6] = gains
        if step <= EXPIRY:
            values[6:10] = np.maximum(values[6:10], gains)
        if step < EXPIRY:
            interest = 100 * (1 - 1.1 * np.exp(-tree.rates[step]))  # set now, and paid a step later
            values[10:] += np.maximum([interest, -interest], 0)
        prices[step], paid[step] = values, values.copy()
        paid[step][:2] += 20 * (step % 2) + 100 * (step == END)
    return prices, paid


def paper_problem(wealth):
    whole = paper_tree(20)
    _, paid = paper_prices(whole)
    z, delta, gamma = {}, {}, {}
    for step in range(HORIZON):
        z[step] = np.array([whole.price_volatility(step, row) for row in paid[step + 1]]).T
        delta[step] = z[step] / z[step][:, :1]
        ahead = paid[step + 1][:, whole.children[step]]
        slopes = np.diff(ahead) / np.diff(ahead[0])
        gamma[step] = (2 * np.diff(slopes)[..., 0] / (ahead[0, :, 2] - ahead[0, :, 0])).T
    return Problem(
        tree=paper_tree(HORIZON),
        wealth=wealth,
        utility=lambda x: x**3,
        volatility=z,
        positions=(-10, 10),
        market_price_of_risk=PRICE_OF_RISK,
        limits=[Limit("delta", delta, -DELTA, DELTA), Limit("gamma", gamma, -GAMMA, GAMMA)],
        min_growth=GROWTH,
    )


def general_solve(problem):
    """By step, nodes by wealth: certainty equivalents from SLSQP on all twelve positions at each point.

    The dynamics are the control solver's, and so is the rule that an empty node comes as close as it can.
    """
    tree, grid, tables = problem.tree, np.asarray(problem.wealth), []
    ahead = np.tile(grid, (len(tree.reach[-1]), 1))
    for step in reversed(range(len(tree.rates))):
        # One more point, far out, carries the last cell's slope on.
        far = ahead[:, -1] + (ahead[:, -1] - ahead[:, -2]) * 1000
        later = np.append(grid, grid[-1] + (grid[-1] - grid[-2]) * 1000), np.column_stack([ahead, far])
        ahead = np.array([_node(problem, step, node, *later) for node in range(len(tree.rates[step]))])
        tables.insert(0, ahead)
    return tables


def _node(problem, step, node, grid, later):
    tree, z = problem.tree, problem.volatility[step][node]
    rate, odds, children = tree.rates[step][node], tree.odds[step][node], later[tree.children[step][node]]
    gains = tree.shocks[step][node] + PRICE_OF_RISK
    greeks = np.array([limit.per_unit[step][node] / limit.high for limit in problem.limits])
    rows = np.vstack([-greeks, greeks, PRICE_OF_RISK * z])
    most_growth = -linprog(-rows[-1], rows[:4], np.ones(4), bounds=(-10, 10)).fun

    def loss(positions, wealth):
        ends = wealth * np.exp(rate) + (z @ positions) * gains
        return -np.cbrt(odds @ np.array([np.interp(ends[n], grid, children[n]) for n in range(3)]) ** 3)

    values = [0.0]
    for wealth in grid[1:-1]:
        room = np.array([1, 1, 1, 1, -min(GROWTH - rate * wealth, most_growth * (1 - 1e-9))])
        held = {"type": "ineq", "fun": lambda x, room=room: rows @ x + room, "jac": lambda x: rows}
        solved = minimize(loss, np.zeros(12), (wealth,), "SLSQP", bounds=[(-10, 10)] * 12, constraints=held)
        assert held["fun"](solved.x).min() > -1e-6, "the general solver broke a limit"
        values.append(-solved.fun)
    return values
