"""The price volatility, dv01, gamma and theta of whole books at the nodes of a short-rate tree."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.sparse import csr_array

from pricing.arrays import Floats
from pricing.curves.curve import Curve
from pricing.curves.term_pricer import TermPricer, TermTable
from pricing.instruments.resolved import ClosedFormPayoff, ExerciseRight, ResolvedTrade, model_input
from pricing.market.market import Market
from pricing.models.hull_white import ShortRate, decay
from pricing.models.tree import BackwardInduction
from pricing.models.units import UnitTable
from pricing.risk.columns import DV01, GAMMA, PV, THETA, Columns
from pricing.risk.options.kernels import KERNELS, KernelArgs
from pricing.risk.portfolio import value_each

_PILLAR_YEARS = np.arange(1, 201) / 2
_LEAST_RATE = 1e-4  # with the shift: where beta is not 0, a lower forward is taken as this

FIGURES = (DV01, GAMMA, THETA)  # the columns that come after z
_OPTIONS = ("optionlet", "gaussian")
_KNOTS = np.linspace(-1, 1, 13)  # of the states' range, at which a right is revalued
_DAY = 1 / 365


class CurveResponse(NamedTuple):
    """Falls in the log discount factors of some days, from the forward curve's."""

    fall: Floats  # states by days
    by_state: Floats  # its derivative
    by_quotes: Floats  # by day: for a basis point on every quote
    forward: Floats  # states by days: the rate, at which each rises again if the curve keeps its shape
    growth: float  # of cash until then


class RateFactor:
    """How a short-rate model's one factor moves a curve, some way ahead.

    The state fades along the curve and moves each forward rate as it would the short rate.

    For Hull-White that is exact, but for the convexity that builds up on the way.
    """

    def __init__(self, model: ShortRate, curve: Curve, parallel: Floats) -> None:
        self.model, self._curve, self.today = model, curve, curve.grid.today
        self._unknowns = np.array([curve.x, -(curve.jacobian @ parallel)[:, 0]])

    def discounts(self, years: Floats) -> Floats:
        return np.asarray(np.exp(self._curve.log_discounts(self.today + 365 * years)))

    def volatility(self, years: float) -> float:
        """The state's volatility then."""
        return self.model.volatility[bisect_right(self.model.edges[1:-1], years)]

    def response(self, years: float, states: Floats, days: Floats) -> CurveResponse:
        """The curve's response to each state, `years` ahead. A day that has passed by then does not move."""
        now, model = self.today + 365 * years, self.model
        pillars, places = np.unique(
            np.concatenate([np.maximum(days, now), now + 365 * _PILLAR_YEARS, [now]]).round(6),
            return_inverse=True,
        )
        places, spans = places[: len(days)], np.diff(pillars) / 365
        logs, by_quotes = self._unknowns @ self._curve.grid.discounting(pillars)
        forward = -np.diff(logs) / spans
        faded = np.diff(decay(model.mean_reversion, (pillars - pillars[0]) / 365)) / spans
        change, slope = np.outer(states, faded), np.outer(np.ones(len(states)), faded)
        if model.beta:
            level, power = np.maximum(forward + model.shift, _LEAST_RATE), 1 - model.beta
            moved = (
                np.maximum(level**power + power * change, 0.0) ** (1 / power)
                if power
                else level * np.exp(np.minimum(change, 10))
            )
            change, slope = moved - level, slope * moved**model.beta
        fall, by_state = (np.pad((rate * spans).cumsum(axis=1), ((0, 0), (1, 0))) for rate in (change, slope))
        return CurveResponse(
            fall[:, places],
            by_state[:, places],
            (by_quotes - by_quotes[0])[places],
            (forward + change)[:, np.maximum(places - 1, 0)],
            float(np.exp(-logs[0])),
        )


class ReplicatingFlows(NamedTuple):
    """The flows, due on the curves' own nodes, that have the same deltas as a book has."""

    days: Floats
    worth: Floats  # days by quotes, for a delta of 1

    @classmethod
    def on(cls, market: Market) -> "ReplicatingFlows":
        grids = [curve.grid for curve in market.curves.values()]
        logs = [
            curve.grid.discounting(curve.grid.nodes).T @ curve.jacobian for curve in market.curves.values()
        ]
        days = np.concatenate([grid.nodes for grid in grids]).astype(float)
        return cls(days, np.linalg.pinv(np.vstack(logs).T, rcond=1e-9).astype(float))

    def loading(self, factor: RateFactor) -> Floats:
        """By quote: the z today of a delta of 1."""
        return np.asarray(
            factor.volatility(0.0) * factor.response(0.0, np.zeros(1), self.days).by_state[0] @ self.worth
        )


def projected_greeks(
    market: Market,
    columns: Columns,
    factor: RateFactor,
    nodes: Sequence[tuple[float, Floats]],
    rows: Floats,
    trades: Sequence[tuple[ResolvedTrade, Floats]],
) -> list[Floats]:
    """The volatility z and `FIGURES`, by state and holder, at each time in years from the root on.

    Each holder has a row of today's risk. `trades` must have all their options, each with the amount that
    every holder has; what is left of a row is netted into flows. Each figure starts from today's own.
    """
    replicating, linear = ReplicatingFlows.on(market), rows
    options = [(option, held) for trade, held in trades if (option := _options(trade))]
    today = np.vstack([rows[:, columns.quotes] @ replicating.loading(factor), rows[:, FIGURES].T])
    if options:
        own = value_each([trade for trade, _ in options], market, columns, theta=False)
        linear = rows - np.array([held for _, held in options]).T @ own
    flows = replicating.worth @ linear[:, columns.quotes].T
    cash = linear[:, PV] - flows.sum(axis=0)  # it has no delta, but earns the short rate
    pools = defaultdict(list)
    for trade, held in options:
        for payoff in trade.payoffs:
            pools[payoff.kernel, payoff.block, payoff.source].append((payoff, held))
    totals = list(
        _of_flows(factor, nodes, np.append(replicating.days, factor.today), np.vstack([flows, cash]))
    )
    for part in (
        *(_of_payoffs(market, factor, nodes, pool) for pool in pools.values()),
        *(_of_right(market, factor, nodes, trade.right, held) for trade, held in options if trade.right),
    ):
        totals = [total + figures for total, figures in zip(totals, part, strict=True)]
    return [figures - totals[0] + today[:, None] for figures in totals]


def _options(trade: ResolvedTrade) -> ResolvedTrade | None:
    payoffs = [payoff for payoff in trade.payoffs if payoff.kernel in _OPTIONS]
    return ResolvedTrade(payoffs=payoffs, right=trade.right) if payoffs or trade.right else None


def _of_flows(
    factor: RateFactor, nodes: Sequence[tuple[float, Floats]], days: Floats, worth: Floats
) -> Iterator[Floats]:
    for years, states in nodes:
        response = factor.response(years, states, days)
        grown = np.exp(-response.fall) * response.growth
        slopes = (
            factor.volatility(years) * response.by_state,
            -response.by_quotes,
            response.by_quotes**2,
            response.forward * _DAY,
        )
        yield np.array([(grown * slope) @ worth for slope in slopes])


def _of_payoffs(
    market: Market,
    factor: RateFactor,
    nodes: Sequence[tuple[float, Floats]],
    pool: Sequence[tuple[ClosedFormPayoff, Floats]],
) -> Iterator[Floats]:
    """Payoffs' figures by their own kernels, on today's volatilities."""
    first, counts = pool[0][0], np.array([len(payoff.units) for payoff, _ in pool])
    units, kernel = UnitTable(unit for payoff, _ in pool for unit in payoff.units), KERNELS[first.kernel]
    sizes = (
        np.repeat([payoff.size * held for payoff, held in pool], counts, axis=0)
        * market.fx[first.block.currency]
    )
    values, (days, due) = TermPricer(units.table, first.block).on(market.curves).values, _due(units.table)
    unmarked = np.full(units.count, np.nan)
    today = KernelArgs(
        units, values, counts.cumsum() - counts, unmarked, market, first.source, factor.today, False, {}
    )
    for years, states in nodes:
        response, day, figures = factor.response(years, states, days), factor.today + round(365 * years), []
        parallel = due @ response.by_quotes
        for fall, by_state, forward in zip(response.fall, response.by_state, response.forward, strict=True):
            terms = values * np.exp(-(due @ fall)) * response.growth
            priced = kernel(today._replace(values=terms, day=day))
            later = kernel(today._replace(values=terms * np.exp(due @ forward / 365), day=day + 1))
            assert priced and later and priced.densities is not None
            slopes = np.array([factor.volatility(years) * (due @ by_state), -parallel, parallel**2]) * terms
            z, dv01, gamma = units.dot(priced.weights, slopes)
            gamma = gamma + priced.curvature * units.dot(priced.densities, slopes[1:2])[0] ** 2
            figures.append(np.array([z, dv01, gamma, later.value - priced.value]) @ sizes)
        yield np.stack(figures, axis=1)


def _of_right(
    market: Market,
    factor: RateFactor,
    nodes: Sequence[tuple[float, Floats]],
    right: ExerciseRight,
    held: Floats,
) -> Iterator[Floats]:
    """A right's figures on its own tree, across the states but as of today: it does not age."""
    block, table = right.flows.block, TermTable()
    model, curve = market.models[model_input(block.discount)], market.curves[block.discount]
    numbers = table.numbers(right.flows.terms)
    induction = BackwardInduction(right, model.steps, factor.today, factor.today)
    # Any closer, and gamma would show where its tree's nodes lie.
    knots = _KNOTS * max(*(np.abs(states).max() for _, states in nodes), 2 * factor.volatility(0.0))
    days, due = _due(table)
    response = factor.response(0.0, knots, days)
    terms = TermPricer(table, block).on(market.curves).values * np.exp(-(due @ response.fall.T).T)
    logs = curve.log_discounts(induction.days) - factor.response(0.0, knots, induction.days).fall
    value = CubicSpline(
        knots, induction.value(model.rate, terms[:, numbers] * right.flows.amounts, np.exp(logs))
    )
    per_bp = response.by_quotes[-1] / max(response.by_state[len(knots) // 2, -1], 1e-300)
    for years, states in nodes:
        slope, curvature, volatility = value(states, 1), value(states, 2), factor.volatility(years)
        ends = factor.response(0.0, states, np.array([factor.today, days[-1]]))
        short, last = ends.forward.T
        rolled = (last - short) / np.maximum(ends.by_state[:, 1], 1e-300)
        theta = short * value(states) - rolled * slope - volatility**2 / 2 * curvature
        figures = [-volatility * slope, per_bp * slope, per_bp**2 * curvature, theta * _DAY]
        yield np.multiply.outer(figures, held * market.fx[block.currency])


def _due(table: TermTable) -> tuple[Floats, csr_array]:
    """The days whose discount factors the terms are made of, and each one's power: terms by days."""
    entries = [
        (number, abs(day), power)
        for number, (pay, start, end, runs) in enumerate(table.terms)
        for day, power in (
            *((pay, 1.0), (start, 1.0), (end, -1.0)),
            *((strip.starts[first], 1.0) for strip, first, _ in runs),
            *((strip.ends[stop - 1], -1.0) for strip, _, stop in runs),
        )
    ]
    numbers, days, powers = zip(*entries, strict=True)
    distinct, places = np.unique(days, return_inverse=True)
    return distinct.astype(float), csr_array(
        (powers, (numbers, places)), shape=(len(table.terms), len(distinct))
    )
