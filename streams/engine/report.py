"""A step's result as a `RiskReport`."""

from collections.abc import Iterable, Iterator, Sequence
from math import isnan
from typing import Any, NamedTuple, cast

from msgspec import UNSET
from msgspec.structs import replace

from pricing.curves.curve import FITTED
from pricing.dates.days import iso
from pricing.errors import PricingError
from pricing.instruments.option import as_held
from pricing.market.market import Market
from pricing.market.spec import MarketSpec
from pricing.risk.book import TradeValue
from pricing.risk.columns import DV01, PV, TOTALS, Columns
from pricing.risk.position import Position, why_missing
from streams.config.settings import Settings
from streams.engine.data_quality import STATUS_NAMES
from streams.engine.market import MarketSnapshot
from streams.engine.risk_engine import Step, StepResult
from streams.events.outputs import Proposal, Status
from streams.events.report import (
    Caution,
    Counts,
    InputReport,
    NodeReport,
    QuoteReport,
    RiskReport,
    TradeReport,
)


def risk_report(
    settings: Settings, result: StepResult, proposals: Sequence[Proposal], nodes: dict[str, NodeReport]
) -> RiskReport:
    """A step's report, around the `nodes` that `node_reports` gave."""
    step, hierarchy, spec = result.step, result.hierarchy, settings.spec
    market = step.snapshot.market
    others = (name for name in [*market.inputs, *market.missing] if name not in spec.curves)
    return RiskReport(
        date=step.date,
        time=step.snapshot.time,
        snapshot=step.name,
        scenario_snapshot=result.scenario_risk.snapshot,
        currency=settings.config.currency,
        nodes=nodes,
        limits=list(result.table.rows(result.usage)),
        proposals=list(proposals),
        uncovered=list(hierarchy.uncovered),
        empty=[node for node in result.table.rows_of if not hierarchy.live[node] + hierarchy.matured[node]],
        absent=list(step.snapshot.absent),
        curves={name: _curve(name, spec, result) for name in spec.groups if name in spec.curves},
        inputs={name: _input(name, spec, step) for name in others},
        counts=Counts(*(step.counts.get(name, 0) for name in Counts.__struct_fields__)),
        rejected=list(step.rejections),
        feeds=step.feeds,
        cautions=[
            *(Caution(None, doubt.reason) for doubt in [step.date_doubt] if doubt is not None),
            *(Caution(issue.subject, issue.reason) for issue in hierarchy.cautions),
            *step.beaten,
        ],
    )


def node_reports(
    result: StepResult, nodes: Iterable[str], matrix: Columns | None = None
) -> Iterator[tuple[str, NodeReport]]:
    """One at a time, since they are most of the work. With `matrix`, the rows have those columns."""
    hierarchy, snapshot = result.hierarchy, result.step.snapshot
    figures = _Figures(matrix or result.step.columns, snapshot.absent, cross_gamma=matrix is not None)
    for name in nodes:
        n, age = hierarchy.row_of[name], None
        if name in hierarchy.run_times:
            now, then = snapshot.time, hierarchy.run_times[name]
            age = 0.0 if now is None or then is None else (now - then).total_seconds()
        report = NodeReport(
            status=STATUS_NAMES[hierarchy.status[n]],
            reasons=list(hierarchy.reasons.get(name, ())),
            trades=hierarchy.live[name],
            matured=hierarchy.matured[name],
            tree_run_age_seconds=age,
            **figures.of(result.rows[n].tolist()),
            **result.scenario_risk.report_fields(name),
        )
        yield name, report


class NodeOutline(NamedTuple):
    """The little that a screen shows of every node, and that costs nothing to work out."""

    status: Status
    dv01: float | None


def outline(result: StepResult) -> dict[str, NodeOutline]:
    by_node = zip(
        result.hierarchy.row_of, result.hierarchy.status.tolist(), result.rows[:, DV01].tolist(), strict=True
    )
    return {name: NodeOutline(STATUS_NAMES[status], None if isnan(x) else x) for name, status, x in by_node}


def trade_reports(
    values: Iterable[TradeValue], snapshot: MarketSnapshot, columns: Columns, *, cross_gamma: bool
) -> dict[str, TradeReport]:
    figures, table = _Figures(columns, snapshot.absent, cross_gamma=cross_gamma), {}
    for trade_id, position, row, matured, reason in sorted(values, key=lambda value: value.id):
        entry: dict[str, Any] = {"book": position.book, "kind": position.instrument.__struct_config__.tag}
        if row is None:
            entry |= {"status": "unpriced", "reason": reason, **dict.fromkeys(TOTALS)}
        else:
            entry |= {"status": "matured" if matured else "priced", **figures.of(row.tolist())}
            if not matured:
                entry |= _analytics(position, float(row[PV]), snapshot.market)
        table[trade_id] = cast(TradeReport, entry)
    return table


class _Figures:
    """Names a row's figures. An absent quote has no delta, rather than one of zero."""

    def __init__(self, columns: Columns, absent: Iterable[str], *, cross_gamma: bool) -> None:
        missing = set(absent)
        self._delta, basis = (
            {name: column for name, column in ladder.items() if name not in missing}
            for ladder in (columns.delta, columns.basis_delta)
        )
        self._ladders = {"delta": self._delta, "key_rate": columns.key_rate}
        self._ladders |= {"basis_delta": basis, "fx_delta": columns.fx_delta}
        self._vega = columns.vega
        self._matrix: dict[str, dict[str, int]] | None = None
        if cross_gamma:
            pairs = columns.cross_gamma | {(b, a): column for (a, b), column in columns.cross_gamma.items()}
            self._matrix = {a: {b: pairs[a, b] for b in self._delta if (a, b) in pairs} for a in self._delta}

    def of(self, row: list[float]) -> dict[str, Any]:
        figures: dict[str, Any] = {
            name: None if isnan(row[column]) else row[column] for name, column in TOTALS.items()
        }
        for measure, ladder in self._ladders.items():
            figures[measure] = {name: row[column] for name, column in ladder.items()}
        figures["vega_by_quote"] = {name: row[column] for name, column in self._vega.items() if row[column]}
        if self._matrix is not None:
            figures["cross_gamma"] = {a: {b: row[n] for b, n in to.items()} for a, to in self._matrix.items()}
        return figures


def _analytics(position: Position, pv: float, market: Market) -> dict[str, Any]:
    """An exercised option gives those of what it has become."""
    assert market.context is not None
    context, decision = market.context, position.decision
    if (held := as_held(position.instrument, decision, context)) is None:
        return {}
    currency = context.conventions.currency_of(held.own_curve(context.conventions))
    own = {} if held is position.instrument else {"exercised": decision is not None and decision.exercised}
    try:
        return own | held.analytics(context, pv / market.fx[currency], market)
    except (PricingError, ArithmeticError, LookupError):
        return own  # it can be valued, but one of its figures has no meaning


def _curve(name: str, spec: MarketSpec, result: StepResult) -> InputReport:
    report = _input(name, spec, result.step)
    if (curve := result.step.snapshot.market.curves.get(name)) is not None:
        before, misses = curve.grid.today, curve.solution.misses.tolist()
        for quote, node, miss in zip(curve.quote_set.quotes, curve.grid.nodes.tolist(), misses, strict=True):
            report.quotes[quote.name] = replace(
                report.quotes[quote.name],
                node=iso(node),
                discount_factor=curve.discount(node),
                zero_rate=curve.zero_rate(node),
                forward_rate=curve.forward_rate(min(before, node - 1), node),
                miss_bp=miss if spec.curves[name].method in FITTED else UNSET,
            )
            before = node
    return report


def _quote(name: str, value: float, step: Step) -> QuoteReport:
    last, close = step.snapshot.quoted[name], step.close_history.last_close.get(name)
    return QuoteReport(value, last.since or last.time, UNSET if last.held is None else last.held, close)


def _input(name: str, spec: MarketSpec, step: Step) -> InputReport:
    snapshot = step.snapshot
    listed = (quote.name for quote in spec.groups.get(name, ()))
    absent = {quote: snapshot.absent[quote] for quote in listed if quote in snapshot.absent}
    if (built := snapshot.market.inputs.get(name)) is None:
        return InputReport("missing", [why_missing(name, snapshot.market)], {}, absent)
    reasons = [issue.reason for issue in snapshot.issues_of(name)]
    groups = {spec.quotes[quote].group for quote in built.quotes}
    report = InputReport("stale" if reasons else "ok", reasons, {}, absent, bool(groups & snapshot.closed))
    if (model := snapshot.market.models.get(name)) is None:
        quotes = {quote: _quote(quote, x, step) for quote, x in built.quotes.items()}
        return replace(report, quotes=quotes)
    rate = model.rate
    return replace(  # its quotes are listed with their own surface
        report,
        mean_reversion=rate.mean_reversion,
        volatility=rate.volatility[0] if len(rate.volatility) == 1 else list(rate.volatility),
        beta=rate.beta,
        price_errors=dict(model.misses),
    )
