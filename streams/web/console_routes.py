"""The routes of the console: its files, who is signed in, and the result pushed as it changes."""

import asyncio
from contextlib import suppress
from datetime import date
from importlib.resources import files
from pathlib import PurePath

from aiohttp import web

from pricing.curves.quotes import spot_period
from pricing.dates.days import check_range
from pricing.dates.tenor import parse_tenor
from pricing.errors import PricingError
from streams.config.measures import BY_TRADE, MEASURES, Measure
from streams.config.settings import Settings
from streams.web.endpoints import READERS, Caller, Endpoint, HttpCall, Refused, reply
from streams.web.frames import PERIOD_SECONDS, Frames, View
from streams.web.guard import identify

STOPPING = web.AppKey("stopping", asyncio.Event)
FRAMES = web.AppKey("frames", Frames)

_MOST_STREAMS = 200
_WRITE_SECONDS = 10
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


async def _stream(call: HttpCall) -> web.StreamResponse:
    """It ends when the token is withdrawn or its user changes, so that the client must sign in again."""
    service, frames, stopping = call.service, call.request.app[FRAMES], call.request.app[STOPPING]
    view = View(call.caller.nodes, call.request.query.get("node"))
    if service.watchers >= _MOST_STREAMS:
        raise Refused(
            429, f"{_MOST_STREAMS} streams are open on this worker; close one", {"Retry-After": "5"}
        )
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
    service.watchers, last = service.watchers + 1, None
    try:
        with suppress(ConnectionError, TimeoutError):
            await response.prepare(call.request)
            while not stopping.is_set() and _caller(call) == call.caller:
                frame = await frames.frame(view)
                async with asyncio.timeout(_WRITE_SECONDS):
                    await response.write(b": unchanged\n\n" if frame == last else frame)
                last = frame
                await asyncio.sleep(PERIOD_SECONDS)
    finally:
        service.watchers -= 1
    return response


def _caller(call: HttpCall) -> Caller | None:
    users = call.service.settings.config.users
    return identify(call.request, users) if users else Caller()


async def _session(call: HttpCall) -> web.Response:
    config, caller = call.service.settings.config, call.caller
    session: dict[str, object] = {
        "user": caller.name,
        "role": caller.role,
        "nodes": caller.nodes,
        "clock": config.clock,
        "timezone": config.timezone,
        "measures": {name: _described(measure) for name, measure in (BY_TRADE | MEASURES).items()},
    }
    if (text := call.request.query.get("date")) is not None:
        try:
            session["market"] = _market(call.service.settings, date.fromisoformat(text))
        except PricingError as error:
            raise Refused(400, str(error)) from None
        except ValueError:
            raise Refused(400, f"date={text[:40]} is not a date; write one like 2025-02-10") from None
    return reply(session)


def _market(settings: Settings, day: date) -> dict[str, object]:
    """What a ticket dealt on that day may name. Only an index has a spot, and only a term index a tenor."""
    check_range("date", day)
    conventions, curves = settings.conventions, settings.spec.curves

    def described(curve: str) -> dict[str, object]:
        index = conventions.indices.get(curve)
        spot = spot_period(conventions, curve, day.toordinal(), parse_tenor("1D"))[0] if index else None
        return {"currency": conventions.currency_of(curve), "tenor": index and index.tenor, "spot": spot}

    longest_first = sorted(conventions.futures.items(), key=lambda item: -item[1].months)
    return {
        "curves": {curve: described(curve) for curve in curves},
        "contracts": {name: contract.index for name, contract in longest_first if contract.index in curves},
        "rate_range": conventions.rate_range,
    }


def _described(measure: Measure) -> dict[str, object]:
    return {"label": measure.label, "per": measure.per, "is_loss": measure.is_loss}


async def _file(call: HttpCall) -> web.Response:
    name = call.request.match_info.get("name", "index.html")
    known = {file.name: file for file in files("streams.web").joinpath("console").iterdir()}
    if name not in known or (kind := _TYPES.get(PurePath(name).suffix)) is None:
        raise Refused(404, "the console has no such file; open / instead")
    body = known[name].read_bytes()
    if name == "index.html":  # the page asks for a token only if one is needed
        body = body.replace(b"{sign-in}", b"token" if call.service.settings.config.users else b"none")
    return web.Response(body=body, content_type=kind, charset="utf-8")


ENDPOINTS = [
    Endpoint("GET", "/", None, "The console, and its sign-in page", _file, "text/html"),
    Endpoint(
        "GET", "/console/{name}", None, "The console's scripts and styles, which hold no data", _file, "*/*"
    ),
    Endpoint(
        "GET",
        "/session",
        READERS,
        "Whose token this is, the clock, and each measure's label and unit",
        _session,
        query={"date": "Adds `market`: each curve's currency, tenor and spot date, for a trade on that day"},
    ),
    Endpoint(
        "GET",
        "/stream",
        READERS,
        "The result in outline and the workflow, as server-sent events",
        _stream,
        "text/event-stream",
        query={"node": "The one node to give in full"},
    ),
]
