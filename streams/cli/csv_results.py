"""Results as rows for a spreadsheet, each kind under one header."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import msgspec

from streams.cli.feed import describe
from streams.engine.report import Report
from streams.errors import InputError
from streams.events.inputs import Trade
from streams.events.outputs import Output, Proposal, Rejection

Rows = Iterator[Sequence[object]]

_RISK = (
    *("date", "currency", "type", "node", "id", "status", "measure", "bucket", "value", "partial_value"),
    *("utilisation", "min", "max", "note"),
)
_REPLAY = (
    *("time", "type", "id", "kind", "node", "limit", "measure", "bucket", "state", "previous", "value"),
    *("utilisation", "method", "cost", "within_limits", "note"),
)


def risk_rows(document: Report) -> Rows:
    """One figure a row. An incomplete node's go in `partial_value`, so that none reads as whole."""
    yield _RISK
    for record in _risk_records(document):
        record |= {"date": document["date"], "currency": document["currency"]}
        yield [record.get(column) for column in _RISK]


def _risk_records(document: Report) -> Iterator[dict[str, Any]]:
    partial = {name for name, node in document["nodes"].items() if node["status"] == "incomplete"}

    def placed(node: str, value: object) -> dict[str, object]:
        return {"value": None, "partial_value" if node in partial else "value": value}

    for name, node in document["nodes"].items():
        about = {"type": "node", "node": name, "status": node["status"]}
        for measure, bucket, value in _figures(node):
            yield about | {"measure": measure, "bucket": bucket} | placed(name, value)
        yield from (about | {"type": "reason", "note": reason} for reason in node["reasons"])
    for row in document["limits"]:
        yield row | {"type": "limit", "status": row["state"]} | placed(row["node"], row["value"])
    for trade_id, trade in document.get("trades", {}).items():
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
    for item in document["rejected"]:
        for book in item["books"] or [None]:
            note = f"{item['source']} line {item['line']}: {item['reason']}"
            yield {"type": "rejected", "node": book, "id": item["trade"], "note": note}


def _figures(fields: Mapping[str, Any]) -> Iterator[tuple[str, str | None, float | None]]:
    """Every number or null, with the names that lead to it below its measure joined as the bucket."""
    for name, value in fields.items():
        if isinstance(value, Mapping):
            for key, rest, number in _figures(value):
                yield name, key if rest is None else f"{key}/{rest}", number
        elif value is None or type(value) in (int, float):
            yield name, None, value


def replay_rows(outputs: Iterable[Output]) -> Rows:
    yield _REPLAY
    for output in outputs:
        record = msgspec.to_builtins(output)
        if isinstance(output, Proposal):
            record["note"] = "; ".join(describe(trade.instrument) for trade in output.trades)
        elif isinstance(output, Rejection):
            record["node"] = "; ".join(output.books) or None
            record["note"] = f"{output.source} line {output.line}: {output.reason}"
        else:
            record["note"] = "; ".join(record.get("reasons", ())) or None
        yield [record.get(column) for column in _REPLAY]


def blotter_rows(trades: Iterable[Trade]) -> Rows:
    """As a blotter is read: an inner instrument's terms beside the outer one's."""
    records = [
        {"id": trade.id, "version": trade.version, "book": trade.book}
        | _terms(msgspec.to_builtins(trade.instrument))
        for trade in trades
    ]
    columns = dict.fromkeys(
        ("id", "version", "book", "kind", *(name for record in records for name in record))
    )
    yield list(columns)
    yield from ([record.get(column) for column in columns] for record in records)


def _terms(terms: Mapping[str, Any]) -> dict[str, object]:
    flat: dict[str, object] = {}
    for name, value in terms.items():
        if isinstance(value, Mapping):
            inner = _terms(value)
            flat = flat | {"strike" if key == "price" else key: inner[key] for key in inner if key != "kind"}
        elif isinstance(value, list | tuple):
            flat[name] = "|".join(_item(name, item) for item in value)
        else:
            flat[name] = value
    return flat


def _item(name: str, item: object) -> str:
    if isinstance(item, Mapping) and len(item) != 2:
        raise InputError(f"a blotter has no room for all of a trade's {name}; use --json")
    return "@".join(map(str, item.values())) if isinstance(item, Mapping) else str(item)
