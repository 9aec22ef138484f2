"""What is known of a route: who may call it, how much they may send, and what it takes and gives."""

from collections.abc import Awaitable, Callable, Mapping
from typing import NamedTuple

import msgspec
from aiohttp import web

from streams.config.schema import Role
from streams.runtime.requests import Reply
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
    """With no users configured, there is no `role`, and every route is open to loopback."""

    name: str = "local"
    role: Role | None = None
    nodes: tuple[str, ...] | None = None


class HttpCall(NamedTuple):
    service: Service
    request: web.Request
    caller: Caller
    body: bytes


class Endpoint(NamedTuple):
    """`takes` and `gives` are a type, for JSON, or a media type. With no `roles` it needs no token."""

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
    def __init__(self, status: int, reason: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(reason)
        self.status, self.headers = status, headers


def reply(content: object, status: int = 200, headers: dict[str, str] | None = None) -> web.Response:
    return web.Response(
        body=msgspec.json.encode(content), status=status, content_type="application/json", headers=headers
    )


def refusal(status: int, reason: str, headers: dict[str, str] | None = None) -> web.Response:
    return reply({"error": reason.encode(errors="replace").decode()}, status, headers)


def answer_of(outcome: Reply) -> msgspec.Raw:
    """Raises `Refused` if it is none."""
    if outcome.refusal is not None:
        raise Refused(_STATUSES[outcome.refusal], msgspec.json.decode(outcome.content))
    return msgspec.Raw(outcome.content)
