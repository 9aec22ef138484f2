"""Alerts, proposals, orders and rejections as text: a line each for the feed, or a proposal in full."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

import msgspec
from rich.console import Console
from rich.text import Text

from pricing.instruments.kinds import AnyInstrument
from streams.cli.render.tables import (
    limit_name,
    money,
    percent,
    plain,
    print_before_and_after,
    print_table,
    state,
)
from streams.events.outputs import Alert, Order, Output, Proposal

_LABEL_WIDTH, _MOST_ROWS = 10, 20
_SAID_ELSEWHERE = ("why", "continuous_cost")
_TABLES = {  # by method and key in `details`: the title, and the format of each field
    "superhedge": {
        "swaptions": (
            "Swaptions",
            {"trade": "", "position": ""} | dict.fromkeys(("price", "model", "lower", "upper"), ",.0f"),
        ),
        "conflicts": (
            "Quotes that conflict",
            {"quote": "", "market": ".4%", "model": ".4%", "miss_bp": "z.2f", "weight": "+.2f"},
        ),
        "left_out": ("Left out", {"trade": "", "reason": ""}),
    }
}


def print_output(out: Console, output: Output) -> None:
    if isinstance(output, Alert):
        if output.kind != "rejected_event":  # its rejection says the same
            print_alert(out, output)
    elif isinstance(output, Proposal):
        summary = f"{output.node}, cost {money(output.cost)}. {output.details['why']}"
        _line(out, output.time, Text("proposal", "cyan"), summary)
        changes = [
            f"{limit_name(was.id, was.bucket)}: {percent(was.utilisation)} -> {percent(then.utilisation)}"
            for was, then in zip(output.before, output.after, strict=True)
            if {was.state, then.state} & {"warning", "breach"}
        ]
        failure = output.details.get("fallback")
        if failure and failure not in summary:
            changes.append(f"least cost stands in for the entry's method: {failure}")
        for detail in (*(describe(trade.instrument) for trade in output.trades), *changes):
            out.print(" " * (21 + _LABEL_WIDTH) + plain(detail))
    elif isinstance(output, Order):
        _line(out, output.time, Text("order", "cyan"), f"{output.by} accepted the proposal for {output.node}")
    else:
        _line(
            out,
            output.time,
            Text("rejected", "magenta"),
            f"{output.source} line {output.line}: {output.reason}",
        )


def print_alert(out: Console, alert: Alert) -> None:
    label = Text("ESCALATED", "bold red") if alert.kind == "escalation" else state(alert.state)
    _line(out, alert.time, label, _alert(alert))


def print_proposal(out: Console, proposal: Proposal) -> None:
    out.print(
        plain(f"{proposal.method} hedge for {proposal.node} on {proposal.date}. {proposal.details['why']}")
    )
    trades = ([trade.id, trade.book, describe(trade.instrument)] for trade in proposal.trades)
    print_table(out, "Trades", ["id", "book", "trade"], trades, left=3)
    _print_figures(out, proposal.method, proposal.details)
    print_before_and_after(out, proposal.before, proposal.after)
    floor = proposal.details.get("continuous_cost")
    out.print(
        f"\nCost {money(proposal.cost)}" + (f"; fractional lots would cost {money(floor)}" if floor else "")
    )
    if unavailable := proposal.details["unavailable"]:
        out.print(plain(f"Not quoted now, so not used: {', '.join(unavailable)}"))


def _print_figures(out: Console, method: str, details: Mapping[str, Any]) -> None:
    """The scalar figures in a proposal's details, and those of its lists that `_TABLES` names."""
    model = {f"model_{name}": value for name, value in details.get("model", {}).items()}
    figures = (
        [name.replace("_", " "), _figure(value)]
        for name, value in {**details, **model}.items()
        if name not in _SAID_ELSEWHERE and not isinstance(value, dict | list | tuple)
    )
    print_table(out, "Figures", ["figure", "value"], figures, left=1)
    for key, (title, forms) in _TABLES.get(method, {}).items():
        listed = details.get(key, ())
        rows = (
            ["none" if row[field] is None else format(row[field], form) for field, form in forms.items()]
            for row in listed[:_MOST_ROWS]
        )
        headings = [field.replace("_", " ") for field in forms]
        print_table(out, title, headings, rows, left=list(forms.values()).count(""))
        if len(listed) > _MOST_ROWS:
            out.print(f"and {len(listed) - _MOST_ROWS:,} more, which --json lists")


def _figure(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return money(value) if abs(value) >= 1000 else f"{round(value, 9) + 0.0:.6g}"
    return "-" if value is None else str(value)


def describe(instrument: AnyInstrument) -> str:
    """An instrument's terms in a trader's words."""
    return _describe(msgspec.to_builtins(instrument))


def _describe(terms: dict[str, Any]) -> str:
    if terms["kind"] not in _WORDINGS:
        return " ".join(_words(terms))
    size = terms.get("face", terms.get("lots", 0))
    inner = next((_describe(terms[part]) for part in ("swap", "bond", "future") if part in terms), "")
    return _WORDINGS[terms["kind"]].format(
        **terms,
        verb="buy" if size > 0 else "sell",
        size=abs(size),
        inner=inner,
        underlying=inner.partition(" ")[2],
        exercise=f"{terms['style'].capitalize()} " if "style" in terms else "",
    )


def _words(terms: dict[str, object]) -> Iterator[str]:
    for name, value in terms.items():
        if isinstance(value, dict):
            yield f"({' '.join(_words(value))})"
        elif not isinstance(value, list | tuple):
            yield f"{name} {value:,.10g}" if isinstance(value, float) else str(value)


def announce(out: Console, time: datetime | None, label: str, message: str) -> None:
    """A line of the demo's commentary, in the columns of the feed."""
    _line(out, time, Text(label, "dim"), message)


_WORDINGS = {
    "swap": "{side} {rate:.4%} on {notional:,.0f} {index}, {start} to {end}",
    "bond": "{verb} {size:,.0f} {curve} {coupon:.4%} of {end}",
    "swaption": "{position} the {exercise}right on {expiry} to {inner}",
    "cap": "{position} {strike:.4%} cap on {notional:,.0f} {index}, {start} to {end}",
    "floor": "{position} {strike:.4%} floor on {notional:,.0f} {index}, {start} to {end}",
    "collar": "{position} {floor_strike:.4%} to {cap_strike:.4%} collar on {notional:,.0f} {index}, "
    "{start} to {end}",
    "bond_option": "{position} {exercise}{type} at {strike:.4f}, expiring {expiry}, on {underlying}",
    "bond_future": "{verb} {size:,.0f} {contract} {month} at {price:.4f}",
    "future_option": "{position} {type}, expiring {expiry}, on {underlying}",
    "fx_forward": "{side} {notional:,.0f} {pair} at {rate:.6g} for {date}",
    "stir_future": "{verb} {size:,.0f} {contract} {month} at {price:.4f}",
}


def _alert(alert: Alert) -> str:
    if alert.node is None:
        return alert.reasons[0]
    text = str(alert.node)
    if alert.limit is not None:
        text = f"{limit_name(alert.limit, alert.bucket)} at {alert.node}"
        if alert.value is not None:
            value = money(alert.value, str(alert.measure))
            text += f": {alert.measure} {value}, {percent(alert.utilisation)} of the limit"
    return f"{text} ({alert.reasons[0]})" if alert.reasons else text


def _line(out: Console, time: datetime | None, label: Text, message: str) -> None:
    label.pad_right(_LABEL_WIDTH - len(label))
    stamp = " " * 19 if time is None else f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S}"
    out.print(Text.assemble((f"{stamp}  ", "dim"), label, plain(message)))
