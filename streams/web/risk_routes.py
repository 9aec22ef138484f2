"""The routes that take events, and give risk, metrics and health."""

from collections.abc import Mapping
from functools import partial
from itertools import islice
from typing import Any

import msgspec
from aiohttp import web
from msgspec.structs import replace
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from pricing.errors import suggest
from streams.config.measures import BY_TRADE
from streams.engine.data_quality import faults
from streams.events.books import may_see
from streams.events.decoding import encode
from streams.events.inputs import EXERCISE_OF, Cancel, Entry, Exercise, Heartbeat, Trade, Unreadable
from streams.events.report import RiskReport
from streams.runtime.pacing import decoded, paced
from streams.runtime.requests import ReadBooks
from streams.runtime.service import Receipt
from streams.web.confine import confined, of_node, warnings_for
from streams.web.endpoints import FEEDS, JSON_LINES, READERS, Endpoint, HttpCall, Refused, reply

_LISTED = ("book", "kind", "status", "pv")


async def _events(call: HttpCall) -> web.Response:
    body, nodes = call.body, call.caller.nodes
    if nodes is not None:
        entries = [replace(entry, within=nodes) async for entry in paced(await decoded(body))]
        await _check_own_books(call, entries, nodes)
        # Each line carries the confinement, since in a cluster another worker applies it.
        body = b"\n".join([encode(entry, at) async for at, entry in paced(enumerate(entries, 1))])
    return reply(await call.service.submit(body))


async def _check_own_books(call: HttpCall, entries: list[Entry], nodes: tuple[str, ...]) -> None:
    """The market is everyone's, so a confined feed sends only its own trades and heartbeats."""
    settings, named = call.service.settings, []
    for entry in entries:
        event = entry.item
        if isinstance(event, Heartbeat):
            feed = settings.config.feeds.get(event.feed)
            if feed is None or feed.nodes is None or not all(may_see(node, nodes) for node in feed.nodes):
                raise Refused(403, f"line {entry.line} names no feed of {', '.join(nodes)}; check its name")
        elif not isinstance(event, Trade | Cancel | Exercise | Unreadable):
            raise _beyond(entry.line, nodes)
        book = event.book if isinstance(event, Trade | Unreadable) else None
        if book and not may_see(settings.book_path(book), nodes):
            raise _beyond(entry.line, nodes)
        if isinstance(event, Unreadable):
            if event.trade is not None:
                named.append((entry.line, event.trade.removeprefix(EXERCISE_OF), True))
        elif event.time is not None and settings.config.clock == "events":  # it would move everyone's
            raise Refused(403, f"line {entry.line} would reach every book, as a time does; nothing was taken")
        elif not isinstance(event, Heartbeat):
            named.append((entry.line, event.id, book is not None))
    held = msgspec.json.decode(await call.forward(ReadBooks([trade for _, trade, _ in named])))
    own = {entry.item.id for entry in entries if isinstance(entry.item, Trade)}
    own |= {e.item.trade for e in entries if isinstance(e.item, Unreadable) and e.item.trade and e.item.book}
    for (line, trade, may_be_new), book in zip(named, held, strict=True):
        if not (may_see(book, nodes) if book else may_be_new or trade in own):
            raise _beyond(line, nodes)


def _beyond(line: int, nodes: tuple[str, ...]) -> Refused:
    return Refused(403, f"line {line} is no trade of {', '.join(nodes)}, so nothing was taken; leave it out")


async def _risk(call: HttpCall) -> web.Response:
    query, options = call.request.query, dict[str, Any]()
    for name in ("by_trade", "cross_gamma"):
        if query.get(name, "0") not in ("", "1", "true", "0", "false"):
            raise Refused(400, f"{name}={query[name]} is unknown; use true or false")
        options[name] = query.get(name, "0") not in ("0", "false")
    report = await _result(call, **options)
    nodes, trades = await _encoded(report.nodes), report.trades and await _encoded(report.trades)
    return reply(replace(report, nodes=nodes, trades=trades))


async def _encoded(parts: Mapping[str, object]) -> Any:
    """As JSON, a part at a time, so that ticks are taken in between."""
    return {key: msgspec.Raw(msgspec.json.encode(part)) async for key, part in paced(parts.items())}


async def _result(call: HttpCall, **details: bool) -> RiskReport:
    """A misspelt node is refused, since an empty answer would read as no risk."""
    node = call.request.query.get("node")
    report = of_node(confined(await call.service.report(**details, under=node), call.caller.nodes), node)
    if node is not None and not report.nodes:
        raise Refused(404, f"there is no node {node[:200]!r} that you may see; GET /risk lists them")
    return report


async def _trades(call: HttpCall) -> web.Response:
    query = call.request.query
    measure, bucket = query.get("measure", "dv01"), query.get("bucket")
    if (known := BY_TRADE.get(measure)) is None:
        raise Refused(400, f"measure {measure!r} does not add up by trade; {suggest(measure, BY_TRADE)}")
    if bucket and known.buckets is None:
        raise Refused(400, f"{measure} has no buckets; remove bucket")
    if not bucket and known.total is None:
        raise Refused(400, f"{measure} needs a bucket; add one")
    ladder = bucket and (measure if known.total is None else f"{measure}_by_quote")
    most = call.whole_number("most", 10, 1000)
    await call.require_health()  # the list has no status with which to say otherwise
    report = await _result(call, by_trade=True)

    def value(trade: Any) -> Any:
        if not ladder:
            return trade[measure]
        return trade[ladder].get(bucket, 0.0) if ladder in trade else None

    rows: list[dict[str, Any]] = [
        {"id": key, **{name: x for name, x in trade.items() if name in _LISTED}, "value": value(trade)}
        async for key, trade in paced((report.trades or {}).items())
        if trade["status"] != "matured"
    ]
    if ladder == measure:
        _check_bucket(str(bucket), report, measure)
    rows.sort(key=lambda row: -float("inf") if row["value"] is None else -abs(row["value"]))
    return reply(
        {"time": report.time, "measure": measure, "bucket": bucket, "count": len(rows), "trades": rows[:most]}
    )


def _check_bucket(bucket: str, report: RiskReport, ladder: str) -> None:
    """Every node lists the same buckets. One that is misspelt or absent would give each trade a zero."""
    for node in islice(report.nodes.values(), 1):
        if bucket not in (known := getattr(node, ladder)):
            raise Refused(400, f"{ladder} has no bucket {bucket[:80]!r}; {suggest(bucket, known)}")


async def _metrics(call: HttpCall) -> web.Response:
    body = await call.service.metrics(partial(confined, nodes=call.caller.nodes))
    return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})


async def _alive(call: HttpCall) -> web.Response:
    return reply({"alive": True})


async def _ready(call: HttpCall) -> web.Response:
    reasons = faults(issues := await call.service.issues())
    content = {"ready": not reasons, "reasons": reasons, "warnings": warnings_for(issues, call.caller.nodes)}
    return reply(content, 503 if reasons else 200)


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
    Endpoint("GET", "/risk", READERS, "The result of the latest step", _risk, RiskReport, query=_RISK),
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
