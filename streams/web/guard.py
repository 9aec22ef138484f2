"""Who may use the HTTP interface, and how often."""

import hmac
import time
from hashlib import sha256
from math import ceil

from aiohttp import web

from streams.config.schema import Config, User
from streams.web.endpoints import Caller, Endpoint, Refused
from streams.web.loopback import is_loopback

_FAILURES_PER_SECOND = 10  # from one address
_MOST_BUCKETS = 10_000


class Guard:
    """Checks each request's origin, token, role and rate."""

    def __init__(self) -> None:
        self._buckets: dict[object, tuple[float, float]] = {}  # what is left, and when that was

    def admit(self, request: web.Request, endpoint: Endpoint | None, config: Config) -> Caller:
        """Identifies the caller, or raises `Refused`. Only a user is told that a route has no `endpoint`."""
        if not config.users:
            _check_site(request, is_page=endpoint is not None and endpoint.path == "/")
        if endpoint is not None and endpoint.roles is None:
            return self._anyone(request, config.users)
        caller = identify(request, config.users) if config.users else Caller()
        if caller is None:
            self._spend(("address", request.remote), _FAILURES_PER_SECOND)
            reason = "the token is missing or unknown; send Authorization: Bearer TOKEN"
            raise Refused(401, reason, {"WWW-Authenticate": "Bearer"})
        feeds = endpoint is not None and endpoint.roles == ("feed",)
        rate = config.http.feed_requests_per_second if feeds else config.http.requests_per_second
        self._spend((caller.name, feeds), rate)
        if endpoint is not None and endpoint.roles and caller.role not in (None, *endpoint.roles):
            allowed = " or ".join(endpoint.roles)
            raise Refused(403, f"the role {caller.role} may not do this; use a token of role {allowed}")
        return caller

    def _anyone(self, request: web.Request, users: dict[str, User]) -> Caller:
        """On a route that needs no token, a confined user must gain nothing by leaving theirs out."""
        if not any(user.nodes for user in users.values()):
            return Caller()
        if (caller := identify(request, users)) is None and "Authorization" in request.headers:
            self._spend(("address", request.remote), _FAILURES_PER_SECOND)
        return caller or Caller(nodes=())

    def _spend(self, who: object, rate: float) -> None:
        now = time.monotonic()
        left, then = self._buckets.pop(who, (2 * rate, now))
        left = min(left + (now - then) * rate, 2 * rate)
        self._buckets[who] = left - (left >= 1), now
        if len(self._buckets) > _MOST_BUCKETS:
            del self._buckets[next(iter(self._buckets))]
        if left < 1:
            wait = {"Retry-After": str(ceil((1 - left) / rate))}
            raise Refused(
                429, f"that is over {rate:g} requests a second, so it was not taken; slow down", wait
            )


def identify(request: web.Request, users: dict[str, User]) -> Caller | None:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    digest = sha256(token.strip().encode(errors="replace")).hexdigest()
    found = [name for name, user in users.items() if hmac.compare_digest(user.token_sha256.lower(), digest)]
    if scheme.lower() != "bearer" or not token.strip() or not found:
        return None
    return Caller(found[0], users[found[0]].role, users[found[0]].nodes)


def _check_site(request: web.Request, *, is_page: bool) -> None:
    """A page on another site can make a browser post to loopback, or rebind its own name to it."""
    host = request.host if request.host.endswith("]") else request.host.rsplit(":", 1)[0]
    is_own = request.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin") or is_page
    if not (
        is_loopback(host) and is_own and request.headers.get("Origin") in (None, f"http://{request.host}")
    ):
        raise Refused(
            403, "requests from other sites are refused; address the monitor as 127.0.0.1 or localhost"
        )
