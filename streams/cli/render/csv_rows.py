"""A replay's outputs and a proposal's trades as CSV rows."""

from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

from streams.cli.render.feed import describe
from streams.cli.render.tables import Rows
from streams.errors import InputError
from streams.events.inputs import Trade
from streams.events.outputs import Output, Proposal, Rejection

_REPLAY_COLUMNS = (
    *("time", "type", "id", "kind", "node", "limit", "measure", "bucket", "state", "previous", "value"),
    *("utilisation", "method", "cost", "within_limits", "note"),
)


def replay_rows(outputs: Iterable[Output]) -> Rows:
    yield _REPLAY_COLUMNS
    for output in outputs:
        record = msgspec.to_builtins(output)
        if isinstance(output, Proposal):
            record["note"] = "; ".join(describe(trade.instrument) for trade in output.trades)
        elif isinstance(output, Rejection):
            record["node"] = "; ".join(output.books) or None
            record["note"] = f"{output.source} line {output.line}: {output.reason}"
        else:
            record["note"] = "; ".join(record.get("reasons", ())) or None
        yield [record.get(column) for column in _REPLAY_COLUMNS]


def blotter_rows(trades: Iterable[Trade]) -> Rows:
    """Trades as a blotter that reads back, with an inner instrument's terms beside the outer one's."""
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
