"""The risk report as text tables and as CSV rows."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from msgspec import UNSET
from rich.console import Console
from rich.text import Text

from pricing.scenarios.explain import PARTS
from streams.cli.render.tables import Rows, limit_name, money, percent, print_notes, print_table, state
from streams.events.outputs import LimitRow, as_json
from streams.events.report import Ladder, NodeReport, RiskReport, VarAndEs

_TOTALS = ("pv", "dv01", "gamma", "vega", "theta")
_LADDERS = {
    "delta": "Delta by quote",
    "basis_delta": "Delta by basis spread",
    "key_rate": "Key rates",
    "fx_delta": "FX delta, per +1%",
    "vega_by_quote": "Vega by quote",
}
_INSTRUMENT_FIGURES = {
    "par_rate": "{:.4%}",
    "forward_rate": "{:.4%}",
    "forward": "{:.6g}",
    "implied_volatility": "{:.4%}",
    "price": "{:.4f}",
    "cheapest": "{}",
    "conversion_factor": "{:.6g}",
    "implied_repo": "{:.4%}",
    "forward_clean_price": "{:.4f}",
    "forward_yield": "{:.4%}",
}
_LADDERS_ACROSS = 4
_BOND_FIGURES = {
    "clean_price": ("clean", "{:.4f}"),
    "accrued": ("accrued", "{:.4f}"),
    "yield": ("yield", "{:.4%}"),
    "modified_duration": ("duration", "{:.3f}"),
    "convexity": ("convexity", "{:.2f}"),
}
_CSV_COLUMNS = (
    *("date", "currency", "type", "node", "id", "status", "measure", "bucket", "value", "partial_value"),
    *("utilisation", "min", "max", "note"),
)


def print_report(out: Console, report: RiskReport) -> None:
    nodes = report.nodes
    out.print(f"Risk on {report.date or 'no date'}, in {report.currency}; sensitivities are per +1 bp")
    print_table(
        out,
        "Nodes",
        ["node", "status", "trades", *_TOTALS],
        (
            [
                name,
                state(node.status),
                f"{node.trades:,}",
                *(money(getattr(node, total), total) for total in _TOTALS),
            ]
            for name, node in nodes.items()
        ),
        left=2,
    )
    _print_limits(out, report.limits)
    _print_scenarios(out, nodes)
    for measure, title in _LADDERS.items():
        _print_ladders(out, title, {name: getattr(node, measure) for name, node in nodes.items()}, measure)
    for name, node in nodes.items():
        _print_ladders(out, f"Cross-gamma of {name}", node.cross_gamma or {}, "cross_gamma")
    _print_trades(out, (report.trades or {}))
    _print_instrument_figures(out, (report.trades or {}))
    print_notes(out, _notes(report))


def print_replay_summary(out: Console, report: RiskReport, counts: Mapping[str, int]) -> None:
    """The limits at the end of a replay, and the number of its outputs, which `counts` has by class name."""
    _print_limits(out, report.limits)
    print_notes(out, [caution.text for caution in report.cautions])
    out.print(
        f"\nEnded on {report.date or 'no date'}. Alerts: {counts['Alert']:,}. "
        f"Proposals: {counts['Proposal']:,}. Rejected: {counts['Rejection']:,}."
    )


def _print_limits(out: Console, limits: Sequence[LimitRow]) -> None:
    is_sound = all(row.status == "ok" for row in limits)
    rows: Iterator[list[str | Text]] = (
        [
            limit_name(row.id, row.bucket),
            row.node,
            state(row.state),
            money(row.value, row.measure),
            _bounds(row),
            percent(row.utilisation),
            *([] if is_sound else [state(row.status)]),
        ]
        for row in limits
    )
    headings = ["limit", "node", "state", "value", "allowed", "used", *([] if is_sound else ["data"])]
    print_table(out, "Limits", headings, rows, left=3)


def _bounds(row: LimitRow) -> str:
    low, high = (None if end is None else f"{end:,.15g}" for end in (row.min, row.max))
    if low is None or high is None:
        return f">= {low}" if high is None else f"<= {high}"
    return f"+/-{high}" if row.min == -(row.max or 0) else f"{low} to {high}"


def _print_ladders(out: Console, title: str, ladders: dict[str, Ladder], measure: str) -> None:
    """A few ladders side by side, leaving out the empty ones."""
    names = [name for name, ladder in ladders.items() if any(ladder.values())]
    for first in range(0, len(names), _LADDERS_ACROSS):
        shown = names[first : first + _LADDERS_ACROSS]
        buckets = dict.fromkeys(bucket for name in shown for bucket, value in ladders[name].items() if value)
        order = dict.fromkeys(bucket for name in shown for bucket in ladders[name] if bucket in buckets)
        rows = (
            [bucket, *(money(ladders[name].get(bucket, 0.0), measure) for name in shown)] for bucket in order
        )
        print_table(out, title, ["", *shown], rows, left=1)


def _print_scenarios(out: Console, nodes: dict[str, NodeReport]) -> None:
    details = {name: node.var_detail for name, node in nodes.items() if node.var_detail}
    for first in list(details.values())[:1]:
        rows = (
            [name, method, money(figures.var), money(figures.es)]
            for name, detail in details.items()
            for method, figures in (detail.methods or {first.method: VarAndEs(None, None)}).items()
        )
        print_table(
            out,
            f"One-day VaR and ES at {first.confidence * 100:g}%",
            ["node", "method", "var", "es"],
            rows,
            2,
        )
    for name, detail in details.items():
        if "/" not in name and detail.by_book and detail.by_bucket is not UNSET and detail.non_linear:
            parts = detail.by_book | detail.by_bucket | {"non-linear": detail.non_linear}
            rows = (
                ["book" if part in detail.by_book else "bucket", part, money(of.var), money(of.es)]
                for part, of in parts.items()
                if round(of.var or 0) or round(of.es or 0)
            )
            print_table(out, f"Contributions to the VaR of {name}", ["by", "", "var", "es"], rows, left=2)
    _print_side_by_side(out, "Stress P&L", {name: node.stress for name, node in nodes.items() if node.stress})
    explained = {name: node.pnl for name, node in nodes.items() if node.pnl}
    for pnl in list(explained.values())[:1]:
        rows = ([name, *(money(getattr(pnl, part)) for part in PARTS)] for name, pnl in explained.items())
        headings = ["node", *(part.replace("_", " ") for part in PARTS)]
        print_table(out, f"P&L since the close of {pnl.since}", headings, rows, left=1)


def _print_side_by_side(out: Console, title: str, columns: dict[str, Ladder]) -> None:
    names = list(columns)
    for first in range(0, len(names), _LADDERS_ACROSS):
        shown = names[first : first + _LADDERS_ACROSS]
        rows = ([key, *(money(columns[name][key]) for name in shown)] for key in columns[shown[0]])
        print_table(out, title, ["", *shown], rows, left=1)


def _print_trades(out: Console, trades: dict[str, Any]) -> None:
    rows = (
        [
            name,
            trade["book"],
            trade["kind"],
            state(trade["status"]),
            *(money(trade[total], total) for total in _TOTALS),
        ]
        for name, trade in trades.items()
    )
    print_table(out, "Trades", ["trade", "book", "kind", "status", *_TOTALS], rows, left=4)
    bonds = (
        [name, *(form.format(trade[figure]) for figure, (_, form) in _BOND_FIGURES.items())]
        for name, trade in trades.items()
        if "convexity" in trade
    )
    print_table(
        out,
        "Bonds, per 100 of face",
        ["trade", *(heading for heading, _ in _BOND_FIGURES.values())],
        bonds,
        1,
    )


def _print_instrument_figures(out: Console, trades: dict[str, Any]) -> None:
    said = {
        name: [
            f"{figure.replace('_', ' ')} {form.format(trade[figure])}"
            for figure, form in _INSTRUMENT_FIGURES.items()
            if trade.get(figure) is not None
        ]
        for name, trade in trades.items()
    }
    print_table(
        out,
        "Other figures",
        ["trade", ""],
        ([name, ", ".join(each)] for name, each in said.items() if each),
        2,
    )


def _notes(report: RiskReport) -> list[str]:
    deepest = {reason: name for name, node in report.nodes.items() for reason in node.reasons}
    notes = [f"{name}: {reason}" for reason, name in deepest.items()]
    said: dict[str, str] = {}
    for name, node in report.nodes.items():
        lacking = (f"no {what}: {why}" for what, why in node.unavailable.items() if what not in ("es", "pnl"))
        said |= dict.fromkeys(() if node.status == "incomplete" else lacking, name)
        said |= dict.fromkeys(
            (f"VaR may be too low: {why}" for why in (node.var_detail and node.var_detail.doubts) or ()), name
        )
        if node.by_greeks and "/" not in name:
            notes.append(f"{name}: {node.by_greeks:,} of its trades are in VaR and stress by their Greeks")
    notes += [f"{name}: {note}" for note, name in said.items()]
    notes += [f"{book}: no limit covers this book" for book in report.uncovered]
    notes += [
        caution.text
        for caution in report.cautions
        if caution.text not in deepest and caution.node not in report.empty
    ]
    notes += [f"{node}: it has limits but no trades; check its spelling" for node in report.empty]
    for name, model in report.inputs.items():
        if errors := model.price_errors:
            worst = max(abs(error or 0.0) for error in errors.values())
            numbers = f"mean reversion {model.mean_reversion:.4f}, volatility {model.volatility:.4%}"
            notes.append(f"{name}: {numbers}; largest price error {worst:.1%}")
    if report.absent:
        notes.append(f"absent quotes: {', '.join(report.absent)}")
    counts = report.counts
    for name, meaning in (
        ("ticks_unlisted", "for quotes that are not configured"),
        ("ticks_late", "older than the last"),
    ):
        if getattr(counts, name):
            notes.append(f"ignored {getattr(counts, name):,} ticks {meaning}")
    return notes + [f"rejected {item.source} line {item.line}: {item.reason}" for item in report.rejected]


def risk_rows(report: RiskReport) -> Rows:
    """A CSV row for each figure. An incomplete node's go in `partial_value`, so that none reads as whole."""
    yield _CSV_COLUMNS
    for record in _risk_records(report):
        record |= {"date": report.date, "currency": report.currency}
        yield [record.get(column) for column in _CSV_COLUMNS]


def _risk_records(report: RiskReport) -> Iterator[dict[str, Any]]:
    partial = {name for name, node in report.nodes.items() if node.status == "incomplete"}

    def placed(node: str, value: object) -> dict[str, object]:
        return {"value": None, "partial_value" if node in partial else "value": value}

    for name, node in report.nodes.items():
        about = {"type": "node", "node": name, "status": node.status}
        for measure, bucket, value in _figures(as_json(node)):
            yield about | {"measure": measure, "bucket": bucket} | placed(name, value)
        yield from (about | {"type": "reason", "note": reason} for reason in node.reasons)
    for row in report.limits:
        note = None if row.status == "ok" else f"{row.status}: {'; '.join(row.reasons)}"
        yield (
            as_json(row) | {"type": "limit", "status": row.state, "note": note} | placed(row.node, row.value)
        )
    yield from ({"type": "caution", "node": each.node, "note": each.text} for each in report.cautions)
    for trade_id, trade in (report.trades or {}).items():
        about = {"type": "trade", "node": trade["book"], "id": trade_id, "status": trade["status"]}
        for measure, bucket, value in _figures(trade):
            # A trade is in few of the buckets, and a large book's zeros would overflow a sheet.
            if bucket is None or value != 0:
                yield about | {
                    "measure": measure,
                    "bucket": bucket,
                    "value": value,
                    "note": trade.get("reason"),
                }
    for item in report.rejected:
        for book in item.books or [None]:
            note = f"{item.source} line {item.line}: {item.reason}"
            yield {"type": "rejected", "node": book, "id": item.trade, "note": note}


def _figures(fields: Mapping[str, Any]) -> Iterator[tuple[str, str | None, float | None]]:
    """Every number or null, with the names that lead to it below its measure joined as the bucket."""
    for name, value in fields.items():
        if isinstance(value, Mapping):
            for key, rest, number in _figures(value):
                yield name, key if rest is None else f"{key}/{rest}", number
        elif value is None or type(value) in (int, float):
            yield name, None, value
