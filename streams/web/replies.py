"""Replies as JSON, and the headers that every reply has."""

import msgspec
from aiohttp import web

from streams.runtime.requests import Outcome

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


def answer_of(outcome: Outcome) -> msgspec.Raw:
    """Raises `Refused` if it is none."""
    if outcome.refusal is not None:
        raise Refused(_STATUSES[outcome.refusal], msgspec.json.decode(outcome.content))
    return msgspec.Raw(outcome.content)
