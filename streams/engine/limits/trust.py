"""How far each limit row can be trusted: the doubts that it rests on, and how far they could move it."""

from collections.abc import Iterable, Mapping, Sequence
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.arrays import BP, Floats, Ints
from pricing.instruments.resolved import fx_input, model_input
from pricing.market.market import Market
from pricing.market.spec import FX, PRICES
from pricing.risk.columns import GAMMA, Columns
from streams.config.limits import Limit
from streams.engine.data_quality import DataQualityIssue

_FX_PERCENT_A_BP = 0.1  # as the tick screen has it
_FIXING_YEARS = 4 / 360  # for which one fixing may accrue
_SCENARIO_BP = 30.0  # the least that a scenario is taken to move a quote


class Trust(NamedTuple):
    """The data quality of every limit row on one step. The mappings are by row, and most rows are in none."""

    status: Ints
    absent: NDArray[np.bool_]  # its bucket's quote is
    reasons: Mapping[int, tuple[str, ...]] = {}
    doubts: Mapping[int, Sequence[DataQualityIssue]] = {}  # what makes it stale
    slack: Mapping[int, float] = {}  # how far those could move it; worked out only where it matters
    error: Mapping[int, float] = {}  # how far an estimate between scenario runs may be from the exact figure
    market: Sequence[DataQualityIssue] = ()  # of the inputs, which further trades may rest on

    def margin(self, row: int) -> float:
        """How far the row's true value may be from its figure."""
        return self.slack.get(row, inf if row in self.doubts else 0.0) + self.error.get(row, 0.0)


def resting_on(
    limit: Limit, bucket: str | None, doubts: Iterable[DataQualityIssue], columns: Columns
) -> list[DataQualityIssue]:
    """Those of a node's doubts that can touch this row. A doubt's `inputs` are all that its trades need."""
    measure, own = limit.definition, _own_inputs(limit, bucket, columns)

    def touches(doubt: DataQualityIssue) -> bool:
        if doubt.figures != "all":
            return measure.needs == "close" if doubt.figures == "loss" else not measure.is_linear
        if not doubt.inputs:
            return True
        if measure.moves_as == "vega" and not _has_options(doubt.inputs, columns):
            return False
        return own.issubset(doubt.inputs)

    return list(filter(touches, doubts))


def slack(
    limit: Limit,
    doubts: Sequence[DataQualityIssue],
    row: Floats,
    market: Market,
    columns: Columns,
    scenario_bp: float = 0.0,
) -> float:
    """How far the doubts could move a figure, by the gross Greeks in its node's `row` of risk.

    `scenario_bp` is the largest move of a quote in any scenario.
    """
    if (reach := max(doubt.reach_bp for doubt in doubts)) in (0.0, inf):
        return reach
    spec, inputs = columns.spec, {name for doubt in doubts for name in doubt.inputs}
    doubted = {name for doubt in doubts for name in doubt.quotes}
    groups = {spec.quotes[name].group for name in doubted if name in spec.quotes}
    quotes = [quote for quote in spec.curve_quotes if quote.group in inputs]
    deltas = np.abs(row[columns.quotes][[columns.place[quote.name] for quote in quotes]])
    years = np.array([max(quote.years_out(market.today), _FIXING_YEARS) for quote in quotes])
    vegas = {name: abs(row[n]) for name, n in columns.vega.items() if _input_of(name, columns) in inputs}
    has_options, fx_percent = _has_options(inputs, columns), _FX_PERCENT_A_BP * reach * (FX in groups)
    gamma, vega, rate_move = abs(row[GAMMA]) * has_options, sum(vegas.values()), reach * bool(doubted)

    longest = np.maximum(years, max(doubt.years for doubt in doubts))
    growth = np.expm1(np.minimum(longest * rate_move * BP, 10)) + fx_percent / 100
    # A move of 100 bp, about a year's, may shift an option's delta by twice its vega.
    delta = deltas @ growth + (gamma + vega / 50) * rate_move
    accrual = deltas @ (_FIXING_YEARS / years) * reach
    on_doubted = np.array([quote.name in doubted or PRICES in groups for quote in quotes], float)
    foreign = sum(abs(row[n]) for currency, n in columns.fx_delta.items() if fx_input(currency) in inputs)
    value = (deltas * (1 + growth)) @ on_doubted * reach + gamma * rate_move**2 / 2 + accrual
    value += sum(size for name, size in vegas.items() if name in doubted) * reach + foreign * fx_percent
    unless_options = inf if has_options and doubted else 0.0
    by_kind = {
        "value": value,
        "fx": value / 100,
        "delta": delta,
        "vega": vega * rate_move / 100,
        "gamma": deltas @ (growth * years) * BP + unless_options,
        "carry": accrual + unless_options,
        "scenarios": (delta + vega * rate_move / 100 + value / 100) * max(scenario_bp, _SCENARIO_BP),
    }
    found = float(by_kind.get(str(limit.definition.moves_as), inf))
    return inf if np.isnan(found) else found


def _own_inputs(limit: Limit, bucket: str | None, columns: Columns) -> set[str]:
    """The inputs that a trade must be valued on if it is to have any risk in the bucket."""
    if bucket is None or not limit.definition.is_linear:
        return set()
    if limit.definition.moves_as == "fx":
        return {fx_input(bucket)}
    return {name for part in bucket.split("/") if (name := _input_of(part, columns))}


def _input_of(bucket: str, columns: Columns) -> str | None:
    if (quote := columns.spec.quotes.get(bucket)) is not None:
        return quote.group
    return model_input(bucket.rpartition(".")[0]) if bucket in columns.vega else None


def _has_options(inputs: Iterable[str], columns: Columns) -> bool:
    spec = columns.spec
    return not {*spec.vols, *map(model_input, spec.targets)}.isdisjoint(inputs)
