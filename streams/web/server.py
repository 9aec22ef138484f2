"""The HTTP server: it admits each request, reads it within its limits and routes it, until told to stop."""

import asyncio
import gc
import signal
import socket
from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from streams.errors import InputError
from streams.runtime.health import Unavailable
from streams.runtime.service import Service
from streams.web import console_routes, openapi, risk_routes, workflow_routes
from streams.web.endpoints import HEADERS, READERS, Endpoint, HttpCall, Refused, refusal, reply
from streams.web.frames import Frames
from streams.web.guard import Guard
from streams.web.loopback import is_loopback

_BODIES_AT_ONCE = 64  # on each route; further senders wait, which bounds memory
_BODY_SECONDS = 60
_DRAIN_SECONDS = 10


async def _description(call: HttpCall) -> web.Response:
    return reply(openapi.describe(ENDPOINTS))


ENDPOINTS = [
    *risk_routes.ENDPOINTS,
    *workflow_routes.ENDPOINTS,
    *console_routes.ENDPOINTS,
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
    app[console_routes.STOPPING] = asyncio.Event()
    app[console_routes.FRAMES] = Frames(service)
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
            return await endpoint.handle(HttpCall(service, request, caller, b""))
        _check_size(request.content_length or 0, endpoint)
        async with bodies:
            return await endpoint.handle(HttpCall(service, request, caller, await _read(request, endpoint)))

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


class _Drain:
    """aiohttp's own shutdown stops reading bodies, and would then wait for handlers that need them."""

    def __init__(self) -> None:
        self._closing = False
        self._under_way = 0

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if self._closing:
            return refusal(503, "the monitor is stopping; send it again", {"Retry-After": "1"})
        self._under_way += 1
        try:
            return await handler(request)
        finally:
            self._under_way -= 1

    async def wait(self) -> None:
        self._closing = True
        for _ in range(_DRAIN_SECONDS * 20):
            if self._under_way:
                await asyncio.sleep(0.05)


def listen(address: str, *, has_users: bool) -> socket.socket:
    """Bind before anything else starts, so that a busy port is the first thing reported."""
    host, _, port = address.rpartition(":")
    if not (host and port.isascii() and port.isdigit() and int(port) < 65536):
        raise InputError(f"--listen {address!r} is not HOST:PORT; write one like 127.0.0.1:8080")
    if not has_users and not is_loopback(host):
        raise InputError(
            f"--listen {address}: anyone who could reach it could book trades; "
            "listen on 127.0.0.1, or configure [users] (see `curvewatch token`)"
        )
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host.strip("[]"), int(port)), family=family, backlog=1024)
    except OSError as error:
        raise InputError(f"--listen {address}: {error.strerror}; choose another port") from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


async def serve(
    service: Service, listener: socket.socket, beside: Callable[[], Awaitable[None]] | None = None
) -> None:
    """Serves HTTP until SIGINT or SIGTERM, or until `beside` returns. Requests under way are answered."""
    loop = asyncio.get_running_loop()
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop.set)
    app, drain = application(service), _Drain()
    app.middlewares.insert(0, drain.middleware)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.25)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    gc.freeze()  # so that no collection walks the libraries' objects in the middle of a tick
    waits: list[asyncio.Future[Any]] = [asyncio.ensure_future(stop.wait())]
    if beside is not None:
        waits.append(asyncio.ensure_future(beside()))
    try:
        ended, _ = await asyncio.wait([*waits, service.failure], return_when=asyncio.FIRST_COMPLETED)
    finally:
        for wait in waits:
            wait.cancel()
        app[console_routes.STOPPING].set()
        await drain.wait()
        await runner.cleanup()
    if service.failure.done():
        raise service.failure.result()
    for wait in ended:
        wait.result()
