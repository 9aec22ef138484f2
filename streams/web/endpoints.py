"""What the routes share: the description of a route, one call to it, and its reply or refusal."""

from collections.abc import Awaitable, Callable, Mapping
from typing import NamedTuple

import msgspec
from aiohttp import web

from streams.config.schema import Role
from streams.engine.data_quality import faults
from streams.runtime.health import Unavailable
from streams.runtime.requests import Reply, Request
from streams.runtime.service import Service

READERS: tuple[Role, ...] = ("viewer", "trader", "risk")
TRADERS: tuple[Role, ...] = ("trader", "risk")
RISK: tuple[Role, ...] = ("risk",)
FEEDS: tuple[Role, ...] = ("feed",)

_COMMAND_BYTES = 16 << 10
JSON_LINES = "application/x-ndjson"
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_STATUSES = {
    "invalid": 400,
    "forbidden": 403,
    "unknown": 404,
    "conflict": 409,
    "failed": 500,
    "unavailable": 503,
}


class Caller(NamedTuple):
    """Who is calling. With no users configured there is no `role`, and every route is open to loopback."""

    name: str = "local"
    role: Role | None = None
    nodes: tuple[str, ...] | None = None


class HttpCall(NamedTuple):
    """One admitted request, as its route's handler gets it."""

    service: Service
    request: web.Request
    caller: Caller
    body: bytes

    async def forward(self, request: Request) -> msgspec.Raw:
        """The coordinator's answer, as JSON. Raises `Refused` if it refuses."""
        return answer_of(await self.service.handle(request))

    async def require_health(self) -> None:
        if reasons := faults(await self.service.issues()):
            raise Unavailable("; ".join(reasons))

    def whole_number(self, name: str, default: int, most: int) -> int:
        text = self.request.query.get(name, str(default))
        if not (text.isascii() and text.isdigit() and len(text) < 16 and int(text) <= most):
            raise Refused(400, f"{name}={text[:40]} is not understood; give a whole number up to {most:,}")
        return int(text)


class Endpoint(NamedTuple):
    """One route. `takes` and `gives` are a type, for JSON, or a media type. No `roles` means no token."""

    method: str
    path: str
    roles: tuple[Role, ...] | None
    summary: str
    handle: Callable[[HttpCall], Awaitable[web.StreamResponse]]
    gives: object = dict
    takes: object = None
    most_bytes: int = _COMMAND_BYTES
    query: Mapping[str, str] = {}  # each parameter's meaning


class Refused(Exception):
    """Ends a request with this HTTP status and reason."""

    def __init__(self, status: int, reason: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(reason)
        self.status, self.headers = status, headers


def reply(content: object, status: int = 200, headers: dict[str, str] | None = None) -> web.Response:
    return web.Response(
        body=msgspec.json.encode(content), status=status, content_type="application/json", headers=headers
    )


def refusal(status: int, reason: str, headers: dict[str, str] | None = None) -> web.Response:
    return reply({"error": reason.encode(errors="replace").decode()}, status, headers)


def answer_of(replied: Reply) -> msgspec.Raw:
    """The reply's content. Raises `Refused` if it is a refusal."""
    if replied.refusal is not None:
        raise Refused(_STATUSES[replied.refusal], msgspec.json.decode(replied.content))
    return msgspec.Raw(replied.content)
