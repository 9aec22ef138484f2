"""The breach workflow of a running monitor, from a terminal."""

import sys
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import quote, urlencode

import msgspec
from rich.text import Text

from streams.cli import feed
from streams.cli.tables import limit_name, percent, plain, print_table, state
from streams.cli.terminal import Results
from streams.engine.limits.increases import span
from streams.errors import InputError
from streams.events.outputs import Proposal
from streams.web.client import Client

Record = dict[str, Any]


class RiskDesk:
    def __init__(self, url: str, json: bool) -> None:
        self._engine, self._json = Client(url), json

    def show(self, things: str) -> None:
        listed = self._engine.call(f"/{things}")
        for fault in listed["faults"]:
            print(plain(f"warning: this may be out of date: {fault}"), file=sys.stderr)
        self._print(things, listed[things], listed)

    def act(self, things: str, *path: str, **fields: object) -> None:
        if any(isinstance(value, float) and not abs(value) < float("inf") for value in fields.values()):
            raise InputError("a size or a time is not a finite number; give one like 300000")
        body = msgspec.json.encode({name: value for name, value in fields.items() if value is not None})
        done = self._engine.call("/".join(["", things, *(quote(part, safe="") for part in path)]), body)
        if "dismissed" in done and not self._json:
            print("Dismissed.")
        elif done.get("type") == "order":
            self._print("orders", [done | {"status": "open"}], done)
        else:
            self._print(things, [done], done)

    def audit(self, after: int) -> None:
        entries: list[Record] = []
        while page := self._engine.call(f"/audit?after={entries[-1]['number'] if entries else after}")[
            "entries"
        ]:
            entries += page
        self._print("entries", entries, {"entries": entries})

    def report(self, date: str | None, form: str) -> None:
        query = urlencode({"format": form} | ({"date": date} if date else {}))
        sys.stdout.buffer.write(self._engine.fetch(f"/report?{query}") + b"\n" * (form == "json"))

    def _print(self, things: str, records: list[Record], whole: Record) -> None:
        results = Results()
        if self._json:
            results.json(whole)
        elif not records:
            results.console.print(f"There are no {things}.")
        elif things == "proposals":
            for record in records:
                results.console.print(f"\nProposal {record['id']}, until {_time(record['expires'])}")
                feed.print_proposal(results.console, msgspec.convert(record, Proposal))
        else:
            headings, row = _TABLES[things]
            print_table(
                results.console,
                f"{'Audit trail' if things == 'entries' else things.title()}; times are in UTC",
                headings,
                map(row, records),
                len(headings),
            )


def _time(text: str | None) -> str:
    return "" if text is None else text[:19].replace("T", " ")


def _note(note: Record | None) -> str:
    return "" if note is None else ": ".join(filter(None, (note["by"], note["reason"])))


def _breach(held: Record) -> list[str | Text]:
    waiting = "ESCALATED" if held["escalated"] else ""
    return [
        held["id"],
        limit_name(held["limit"], held["bucket"]),
        held["node"],
        "closed" if held["closed"] else state("breach"),
        _time(held["opened"]),
        _time(held["closed"]),
        percent(held["peak_utilisation"]),
        _note(held["acknowledged"]) or waiting,
        held["cause"]["text"],
    ]


def _increase(held: Record) -> list[str | Text]:
    terms = limit_name(held["limit"], held["bucket"]), span(held["min"], held["max"]), _time(held["until"])
    return [
        held["id"],
        *terms,
        held["status"],
        _note(held["requested"]),
        _note(held["ended"] or held["decided"]),
    ]


def _order(held: Record) -> list[str | Text]:
    sizes = f"{len(held['trades'])}", f"{held['cost']:,.0f}"
    return [
        held["id"],
        held["node"],
        held["status"],
        _time(held["time"]),
        held["by"],
        *sizes,
        held["proposal"],
    ]


def _entry(held: Record) -> list[str | Text]:
    who = held["by"] or "", held["node"] or ""
    return [str(held["number"]), _time(held["time"]), held["action"].replace("_", " "), *who, held["text"]]


_TABLES: dict[str, tuple[Sequence[str], Callable[[Record], list[str | Text]]]] = {
    "breaches": (
        ["id", "limit", "node", "state", "opened", "closed", "peak", "acknowledged", "cause"],
        _breach,
    ),
    "increases": (["id", "limit", "allowed", "until", "status", "asked", "decided"], _increase),
    "orders": (["id", "node", "status", "accepted", "by", "trades", "cost", "proposal"], _order),
    "entries": (["number", "time", "action", "by", "node", "what"], _entry),
}
