"""The result of a step as the document that `risk --json` and `GET /risk` give."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from math import isnan
from typing import Any

import msgspec
from msgspec.structs import replace

from pricing.dates.days import iso
from pricing.errors import PricingError
from pricing.instruments.option import as_held
from pricing.market.market import Market
from pricing.risk.book import TradeValue
from pricing.risk.columns import PV, TOTALS, Columns
from pricing.risk.position import Position
from streams.config.settings import Settings
from streams.engine import market_report
from streams.engine.hierarchy import STATUS_NAMES
from streams.engine.risk_engine import StepResult
from streams.events.outputs import Proposal, as_json

Report = dict[str, Any]

_BRIEF_REJECTIONS, _BRIEF_TEXT = 200, 1000
COUNTS = ("ticks", "ticks_unlisted", "ticks_late", "ticks_held", "rejected")


def report(
    settings: Settings,
    result: StepResult,
    proposals: Sequence[Proposal],
    nodes: Report,
    *,
    brief: bool = False,
) -> Report:
    """`nodes` are from `node_reports`. `brief` gives only the latest rejections, cut short."""
    rejections = result.step.rejections
    if brief:
        rejections = [replace(item, text=item.text[:_BRIEF_TEXT]) for item in rejections[-_BRIEF_REJECTIONS:]]
    snapshot, hierarchy = result.step.snapshot, result.hierarchy
    context, absent = snapshot.market.context, snapshot.health.absent
    return {
        "date": None if context is None else iso(context.today),
        "time": msgspec.to_builtins(snapshot.time),
        "snapshot": result.step.name,
        **result.scenario_risk.of_snapshot(),
        "currency": settings.config.currency,
        "nodes": nodes,
        "limits": as_json(result.table.rows(result.usage)),
        "proposals": as_json(proposals),
        "uncovered": list(hierarchy.uncovered),
        "empty": [
            node for node in result.table.rows_of if not hierarchy.live[node] + hierarchy.matured[node]
        ],
        "absent": list(absent),
        "curves": market_report.curves(settings.spec, snapshot, result.step.close_history.last_close),
        "inputs": market_report.inputs(settings.spec, snapshot),
        "counts": {name: result.step.counts.get(name, 0) for name in COUNTS},
        "rejected": as_json(rejections),
    }


def node_reports(
    result: StepResult, matrix: Columns | None = None, only: Collection[str] | None = None
) -> Iterator[tuple[str, Report]]:
    """One at a time, since they are most of the work. Those not in `only` have just status and dv01.

    With `matrix`, the rows have those columns.
    """
    hierarchy, absent = result.hierarchy, result.step.snapshot.health.absent
    figures = _Figures(matrix or result.step.columns, absent, cross_gamma=matrix is not None)
    for name, status, row in zip(hierarchy.row_of, hierarchy.status.tolist(), result.rows, strict=True):
        node: Report = {"status": STATUS_NAMES[status]}
        if only is not None and name not in only:
            node["dv01"] = None if isnan(dv01 := float(row[TOTALS["dv01"]])) else dv01
        else:
            node |= {
                "reasons": list(hierarchy.reasons.get(name, ())),
                "trades": hierarchy.live[name],
                "matured": hierarchy.matured[name],
                **figures.of(row.tolist()),
                "tree_run_age_seconds": _run_age(name, result),
                **result.scenario_risk.report(name),
            }
        yield name, node


def trade_table(
    values: Iterable[TradeValue],
    market: Market,
    absent: Iterable[str],
    columns: Columns,
    *,
    cross_gamma: bool,
) -> dict[str, Report]:
    figures = _Figures(columns, absent, cross_gamma=cross_gamma)
    table = {}
    for trade_id, position, row, matured, reason in sorted(values, key=lambda value: value.id):
        instrument = position.instrument
        entry: Report = {"book": position.book, "kind": instrument.__struct_config__.tag}
        if row is None:
            entry |= {"status": "unpriced", "reason": reason, **dict.fromkeys(TOTALS)}
        else:
            entry |= {"status": "matured" if matured else "priced", **figures.of(row.tolist())}
            if not matured:
                entry |= _analytics(position, float(row[PV]), market)
        table[trade_id] = entry
    return table


class _Figures:
    """Names a row's figures. An absent quote has no delta, rather than one of zero."""

    def __init__(self, columns: Columns, absent: Iterable[str], *, cross_gamma: bool) -> None:
        missing = set(absent)
        self._delta = {name: column for name, column in columns.delta.items() if name not in missing}
        self._basis = {name: column for name, column in columns.basis_delta.items() if name not in missing}
        self._key_rate, self._fx, self._vega = columns.key_rate, columns.fx_delta, columns.vega
        self._matrix: dict[str, dict[str, int]] | None = None
        if cross_gamma:
            pairs = columns.cross_gamma | {(b, a): column for (a, b), column in columns.cross_gamma.items()}
            self._matrix = {a: {b: pairs[a, b] for b in self._delta if (a, b) in pairs} for a in self._delta}

    def of(self, row: list[float]) -> Report:
        figures: Report = {
            name: None if isnan(row[column]) else row[column] for name, column in TOTALS.items()
        }
        figures["delta"] = {name: row[column] for name, column in self._delta.items()}
        figures["key_rate"] = {name: row[column] for name, column in self._key_rate.items()}
        figures["basis_delta"] = {name: row[column] for name, column in self._basis.items()}
        figures["fx_delta"] = {name: row[column] for name, column in self._fx.items()}
        figures["vega_by_quote"] = {name: row[column] for name, column in self._vega.items() if row[column]}
        if self._matrix is not None:
            figures["cross_gamma"] = {a: {b: row[n] for b, n in to.items()} for a, to in self._matrix.items()}
        return figures


def _run_age(node: str, result: StepResult) -> float | None:
    if node not in result.hierarchy.run_times:
        return None
    now, then = result.step.snapshot.time, result.hierarchy.run_times[node]
    return 0.0 if now is None or then is None else (now - then).total_seconds()


def _analytics(position: Position, pv: float, market: Market) -> Report:
    """An exercised option gives those of what it has become."""
    assert market.context is not None
    conventions, held = (
        market.context.conventions,
        as_held(position.instrument, position.decision, market.context),
    )
    if held is None:
        return {}
    currency = conventions.currency_of(held.own_curve(conventions))
    own = (
        {}
        if held is position.instrument
        else {"exercised": position.decision is not None and position.decision.exercised}
    )
    try:
        return own | held.analytics(market.context, pv / market.fx[currency], market)
    except (
        PricingError,
        ArithmeticError,
        LookupError,
    ):  # it can be valued, but one of its figures has no meaning
        return own
