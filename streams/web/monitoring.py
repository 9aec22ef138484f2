"""The routes that take events and give results."""

from itertools import islice
from typing import Any

import msgspec
from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from pricing.errors import suggest
from streams.engine.report import Report
from streams.events.books import may_see
from streams.events.decoding import decode_lines
from streams.events.inputs import EXERCISE_OF, Cancel, Exercise, Trade, Unreadable
from streams.runtime.health import Unavailable, distrust
from streams.runtime.metrics import exposition
from streams.runtime.pacing import paced
from streams.runtime.requests import ReadBooks
from streams.runtime.service import Receipt
from streams.web.confine import confined, of_node
from streams.web.endpoints import FEEDS, JSON_LINES, READERS, Call, Endpoint
from streams.web.replies import Refused, answer_of, reply

_RANKED = {"pv": None, "dv01": None, "gamma": None, "vega": "vega_by_quote", "theta": None}
_RANKED |= {name: name for name in ("delta", "key_rate", "basis_delta", "fx_delta")}


async def _events(call: Call) -> web.Response:
    if call.caller.nodes is not None:
        await _check_own_books(call, call.caller.nodes)
    return reply(await call.service.submit(call.body))


async def _check_own_books(call: Call, nodes: tuple[str, ...]) -> None:
    """The market is everyone's, so a confined feed sends only trades, of its own books."""
    path, named = call.service.config.settings.book_path, []
    for entry in decode_lines(call.body, "request"):
        event = entry.item
        book = event.book if isinstance(event, Trade | Unreadable) else None
        trade = event.trade if isinstance(event, Unreadable) else getattr(event, "id", None)
        if not isinstance(event, Trade | Cancel | Exercise | Unreadable) or (
            book and not may_see(path(book), nodes)
        ):
            raise _beyond(entry.line, nodes)
        # Under the events' clock, a trade's time would move everyone's.
        if (
            event.any_book
            if isinstance(event, Unreadable)
            else event.time and call.service.config.settings.config.clock == "events"
        ):
            raise Refused(
                403,
                f"line {entry.line} would reach every book, as a time does; nothing was taken",
            )
        if trade is not None:
            named.append(
                (
                    entry.line,
                    trade.removeprefix(EXERCISE_OF) if isinstance(event, Unreadable) else trade,
                    book,
                )
            )
    held = msgspec.json.decode(answer_of(await call.service.ask(ReadBooks([trade for _, trade, _ in named]))))
    own = {trade for _, trade, book in named if book}
    for (line, trade, _), book in zip(named, held, strict=True):
        if not (may_see(book, nodes) if book else trade in own):
            raise _beyond(line, nodes)


def _beyond(line: int, nodes: tuple[str, ...]) -> Refused:
    return Refused(403, f"line {line} is no trade of {', '.join(nodes)}, so nothing was taken; leave it out")


async def _risk(call: Call) -> web.Response:
    query, options = call.request.query, dict[str, Any]()
    for name in ("by_trade", "cross_gamma"):
        if query.get(name, "0") not in ("", "1", "true", "0", "false"):
            raise Refused(400, f"{name}={query[name]} is unknown; use true or false")
        options[name] = query.get(name, "0") not in ("0", "false")
    document = await _result(call, **options)
    for name in document.keys() & {"nodes", "trades"}:
        parts = paced(document[name].items())
        document = document | {
            name: {key: msgspec.Raw(msgspec.json.encode(part)) async for key, part in parts}
        }
    return reply(document)


async def _result(call: Call, **details: bool) -> Report:
    """A misspelt node is refused, since an empty answer would read as no risk."""
    node = call.request.query.get("node")
    document = of_node(confined(await call.service.report(**details, under=node), call.caller.nodes), node)
    if node is not None and not document["nodes"]:
        raise Refused(404, f"there is no node {node[:200]!r} that you may see; GET /risk lists them")
    return document


async def _trades(call: Call) -> web.Response:
    query = call.request.query
    measure, bucket = query.get("measure", "dv01"), query.get("bucket")
    if measure not in _RANKED:
        raise Refused(400, f"measure {measure!r} does not add up by trade; {suggest(measure, _RANKED)}")
    ladder = _RANKED[measure] if bucket else None
    if (bucket and not ladder) or (not bucket and _RANKED[measure] == measure):
        raise Refused(
            400,
            f"{measure} has no buckets; remove bucket" if bucket else f"{measure} needs a bucket; add one",
        )
    most = whole_number(call, "most", 10, 1000)
    if faults := await call.service.faults():  # the list has no status with which to say so
        raise Unavailable("; ".join(faults))
    document = await _result(call, by_trade=True)

    def value(trade: Report) -> Any:
        if not ladder:
            return trade[measure]
        return trade[ladder].get(bucket, 0.0) if ladder in trade else None

    rows = [
        {"id": key, **{name: trade[name] for name in ("book", "kind", "status", "pv")}, "value": value(trade)}
        async for key, trade in paced(document["trades"].items())
        if trade["status"] != "matured"
    ]
    if ladder and ladder != "vega_by_quote":
        _check_bucket(str(bucket), document, ladder)
    rows.sort(key=lambda row: -float("inf") if row["value"] is None else -abs(row["value"]))
    return reply(
        {
            "time": document["time"],
            "measure": measure,
            "bucket": bucket,
            "count": len(rows),
            "trades": rows[:most],
        }
    )


def _check_bucket(bucket: str, document: Report, ladder: str) -> None:
    """Every node lists the same buckets. One that is misspelt or absent would give each trade a zero."""
    for node in islice(document["nodes"].values(), 1):
        if bucket not in node[ladder]:
            raise Refused(400, f"{ladder} has no bucket {bucket[:80]!r}; {suggest(bucket, node[ladder])}")


def whole_number(call: Call, name: str, default: int, most: int) -> int:
    text = call.request.query.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) < 16 and int(text) <= most):
        raise Refused(400, f"{name}={text[:40]} is not understood; give a whole number up to {most:,}")
    return int(text)


async def _metrics(call: Call) -> web.Response:
    service = call.service
    document, faults = await service.latest()
    shown = document and confined(distrust(document, faults), call.caller.nodes)
    own = {"ready": not faults, **service.gauges()}
    body = await exposition(shown, own, service.failing(), service.timings)
    return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})


async def _alive(call: Call) -> web.Response:
    return reply({"alive": True})


async def _ready(call: Call) -> web.Response:
    faults = await call.service.faults()
    warnings = list(call.service.troubles().values())
    return reply({"ready": not faults, "reasons": faults, "warnings": warnings}, 503 if faults else 200)


_RISK = {
    "by_trade": "true adds each trade's figures",
    "cross_gamma": "true adds the cross-gamma matrices",
    "node": "Gives this node alone, with the limits and trades at or under it",
}
_TRADES = {
    "node": "Only this node's",
    "measure": "By default dv01",
    "bucket": "Of a ladder",
    "most": "By default 10",
}

ENDPOINTS = [
    Endpoint("POST", "/events", FEEDS, "Store and check events", _events, Receipt, JSON_LINES, 32 << 20),
    Endpoint("GET", "/risk", READERS, "The result of the latest step", _risk, query=_RISK),
    Endpoint(
        "GET",
        "/trades",
        READERS,
        "The trades that contribute most; unpriced ones first",
        _trades,
        query=_TRADES,
    ),
    Endpoint("GET", "/metrics", READERS, "Prometheus series", _metrics, "text/plain"),
    Endpoint("GET", "/healthz", None, "Whether the process answers", _alive),
    Endpoint("GET", "/readyz", None, "Whether events are being stored and checked", _ready),
]
