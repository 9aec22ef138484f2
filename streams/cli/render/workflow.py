"""Verdicts, breaches, limit increases, proposals, orders, rejections and the audit trail as text."""

from collections.abc import Callable, Sequence
from typing import Any

import msgspec
from rich.console import Console
from rich.text import Text

from streams.cli.render.feed import print_proposal
from streams.cli.render.tables import (
    limit_name,
    money,
    percent,
    plain,
    print_before_and_after,
    print_table,
    state,
)
from streams.engine.limits.increases import span
from streams.engine.pre_trade import Verdict
from streams.events.outputs import Proposal, doubt_of

Record = dict[str, Any]


def print_verdict(out: Console, verdict: Verdict) -> None:
    told, (status, doubts) = msgspec.structs.asdict(verdict), doubt_of([*verdict.before, *verdict.after])
    status = told.get("status", status)
    if not verdict.allowed:
        out.print(Text("Not allowed." if status == "ok" else f"Not allowed, on {status} inputs.", "bold red"))
    else:
        out.print(
            Text("Allowed.", "bold green")
            if status == "ok"
            else Text(f"Allowed, but on {status} inputs.", "bold yellow")
        )
    for line in (
        *dict.fromkeys([*verdict.reasons, *doubts]),
        *(f"warning: {text}" for text in told.get("warnings", ())),
        *(f"{item['source']} line {item['line']}: {item['reason']}" for item in verdict.rejected),
    ):
        out.print(f"  {plain(line)}")
    if verdict.largest is not None:
        sizes = "".join(
            f"\n  {plain(size.id)}: {size.field} {size.size:,.0f}" for size in verdict.largest.trades
        )
        fits = f"The most that fits is {verdict.largest.fraction:.2%} of it:{sizes}"
        out.print(fits if verdict.largest.fraction > 1e-6 else "No part of it fits.")
    print_before_and_after(out, verdict.before, verdict.after)


def print_records(out: Console, resource: str, records: list[Record]) -> None:
    """Print what a monitor lists under one key of its JSON, such as `breaches`."""
    if not records:
        out.print(f"There are no {'rejections' if resource == 'rejected' else resource}.")
    elif resource == "proposals":
        for record in records:
            out.print(f"\nProposal {record['id']}, until {_time(record['expires'])}")
            if (status := record.get("status", "ok")) != "ok":
                out.print(Text(f"It rests on {status} inputs.", "bold yellow"))
                for reason in record["reasons"]:
                    out.print(f"  {plain(reason)}")
            print_proposal(out, msgspec.convert(record, Proposal))
    else:
        headings, row = _TABLES[resource]
        title = "Audit trail" if resource == "entries" else resource.title()
        print_table(out, f"{title}; times are in UTC", headings, map(row, records), len(headings))


def _time(text: str | None) -> str:
    return "" if text is None else text[:19].replace("T", " ")


def _note(note: Record | None) -> str:
    return "" if note is None else ": ".join(filter(None, (note["by"], note["reason"])))


def _breach(breach: Record) -> list[str | Text]:
    waiting = "ESCALATED" if breach["escalated"] else ""
    return [
        breach["id"],
        limit_name(breach["limit"], breach["bucket"]),
        breach["node"],
        "closed" if breach["closed"] else state("breach"),
        _time(breach["opened"]),
        _time(breach["closed"]),
        percent(breach["peak_utilisation"]),
        _note(breach["acknowledged"]) or waiting,
        breach["cause"]["text"],
    ]


def _increase(increase: Record) -> list[str | Text]:
    terms = (
        limit_name(increase["limit"], increase["bucket"]),
        *(
            span(bounds["min"], bounds["max"], increase["measure"]) if bounds else "-"
            for bounds in (increase.get("configured"), increase.get("in_force"), increase)
        ),
        _exposure(increase.get("exposure")),
        _time(increase["until"]),
    )
    return [
        increase["id"],
        *terms,
        increase["status"],
        _note(increase["requested"]),
        _note(increase["ended"] or increase["decided"]),
    ]


def _exposure(row: Record | None) -> str:
    if row is None:
        return "-"
    known = f"{money(row['value'], row['measure'])}, {percent(row['utilisation'])}"
    where = f" in {row['bucket']}" if row["bucket"] else ""
    doubt = "" if row["status"] == "ok" else f" ({row['status']})"
    return ("unknown" if row["value"] is None else known) + where + doubt


def _rejection(item: Record) -> list[str | Text]:
    outcome = " by ".join(filter(None, (item["outcome"], item["by"])))
    places = item["books"] or item["held"] or item["within"] or ["any"] * item["any_book"]
    return [
        str(item["number"]),
        item["id"],
        _time(item["time"]),
        Text("open", "magenta") if item["open"] else outcome or "holds nothing",
        _time(item["closed"]),
        f"{item['source']} line {item['line']}",
        item["trade"] or "",
        ", ".join(places),
        item["reason"],
    ]


def _order(order: Record) -> list[str | Text]:
    sizes = f"{len(order['trades'])}", f"{order['cost']:,.0f}"
    return [
        order["id"],
        order["node"],
        order["status"],
        percent(order.get("filled")),
        _time(order["time"]),
        order["by"],
        *sizes,
        order["proposal"],
    ]


def _entry(entry: Record) -> list[str | Text]:
    who = entry["by"] or "", entry["node"] or ""
    return [
        str(entry["number"]),
        _time(entry["time"]),
        entry["action"].replace("_", " "),
        *who,
        entry["text"],
    ]


_TABLES: dict[str, tuple[Sequence[str], Callable[[Record], list[str | Text]]]] = {
    "breaches": (
        ["id", "limit", "node", "state", "opened", "closed", "peak", "acknowledged", "cause"],
        _breach,
    ),
    "increases": (
        [
            "id",
            "limit",
            "configured",
            "in force",
            "allowed",
            "exposure",
            "until",
            "status",
            "asked",
            "decided",
        ],
        _increase,
    ),
    "orders": (["id", "node", "status", "filled", "accepted", "by", "trades", "cost", "proposal"], _order),
    "rejected": (
        ["number", "id", "time", "state", "closed", "source", "trade", "books", "reason"],
        _rejection,
    ),
    "entries": (["number", "time", "action", "by", "node", "what"], _entry),
}
