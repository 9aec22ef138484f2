"""The HTTP application: every request is admitted, read within its limits, and handled."""

import asyncio

from aiohttp import web
from aiohttp.typedefs import Handler

from streams.runtime.health import Unavailable
from streams.runtime.service import Service
from streams.web import acting, monitoring, openapi, pushing
from streams.web.endpoints import READERS, Call, Endpoint
from streams.web.frames import Frames
from streams.web.guard import Guard
from streams.web.replies import HEADERS, Refused, refusal, reply

_BODIES_AT_ONCE = 64  # on each route; further senders wait, which bounds memory
_BODY_SECONDS = 60


async def _description(call: Call) -> web.Response:
    return reply(openapi.describe(ENDPOINTS))


ENDPOINTS = [
    *monitoring.ENDPOINTS,
    *acting.ENDPOINTS,
    *pushing.ENDPOINTS,
    Endpoint("GET", "/openapi.json", READERS, "This description", _description),
]


def application(service: Service) -> web.Application:
    guard = Guard()

    @web.middleware
    async def refusals_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if (error := request.match_info.http_exception) is None:
                return await handler(request)
            guard.admit(request, None, service.settings.config)
            known = ", ".join(sorted(f"{endpoint.method} {endpoint.path}" for endpoint in ENDPOINTS))
            return refusal(error.status, f"{request.method} {request.path} is unknown; use {known}")
        except Refused as refused:
            return refusal(refused.status, str(refused), refused.headers)
        except Unavailable as fault:
            return refusal(503, f"{fault}{_remedy(request)}", {"Retry-After": "1"})

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        for name, value in HEADERS.items():
            response.headers.setdefault(name, value)

    app = web.Application(middlewares=[refusals_as_json])
    app[pushing.STOPPING] = asyncio.Event()
    app[pushing.FRAMES] = Frames(service)
    app.on_response_prepare.append(add_headers)
    for endpoint in ENDPOINTS:
        options = {"allow_head": endpoint.path != "/stream"} if endpoint.method == "GET" else {}
        app.add_routes(
            [web.route(endpoint.method, endpoint.path, _handler(endpoint, service, guard), **options)]
        )
    return app


def _remedy(request: web.Request) -> str:
    if request.method != "POST":
        return ""
    if request.path in ("/events", "/check"):
        return "; nothing was acknowledged, so send it again"
    return "; look before you send it again"


def _handler(endpoint: Endpoint, service: Service, guard: Guard) -> Handler:
    bodies = asyncio.Semaphore(_BODIES_AT_ONCE)

    async def handle(request: web.Request) -> web.StreamResponse:
        caller = guard.admit(request, endpoint, service.settings.config)
        if unknown := [name for name in request.query if name not in endpoint.query and endpoint.roles]:
            known = f"use {', '.join(endpoint.query)}" if endpoint.query else "this route takes none"
            raise Refused(400, f"the parameter {unknown[0][:40]!r} is unknown; {known}")
        if endpoint.method == "GET":
            return await endpoint.handle(Call(service, request, caller, b""))
        _check_size(request.content_length or 0, endpoint)
        async with bodies:
            return await endpoint.handle(Call(service, request, caller, await _read(request, endpoint)))

    return handle


async def _read(request: web.Request, endpoint: Endpoint) -> bytes:
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            async for chunk in request.content.iter_any():
                body += chunk
                _check_size(len(body), endpoint)
    except (TimeoutError, web.RequestPayloadError):
        raise Refused(
            400, "the body did not arrive whole, and nothing of it was taken; send it again"
        ) from None
    return bytes(body)


def _check_size(size: int, endpoint: Endpoint) -> None:
    if size > (most := endpoint.most_bytes):
        limit = f"{most >> 20} MiB" if most >> 20 else f"{most >> 10} KiB"
        raise Refused(413, f"the body is over {limit}, and nothing of it was taken; split it")
