"""A running monitor, as the command line reaches it."""

import sys
import time
import urllib.error
import urllib.request
from http.client import HTTPException
from typing import Any
from urllib.parse import urlsplit

import msgspec

from streams.errors import InputError
from streams.runtime.secrets import secret
from streams.web.loopback import is_loopback

_PATIENCE_SECONDS = 60  # long enough for a takeover or a restart


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Following one would drop the events, and carry the token elsewhere."""

    def redirect_request(self, *_: object) -> None:
        return None


class Client:
    """Calls a monitor's routes, with the token in the environment."""

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            if (
                parts.scheme not in ("http", "https")
                or not parts.hostname
                or parts.username
                or parts.port == 0
            ):
                raise ValueError
        except ValueError:
            raise InputError("--url is not understood; write one like http://127.0.0.1:8080") from None
        self._url = url.rstrip("/").removesuffix("/events")
        token = secret("CURVEWATCH_TOKEN")
        if token and not (token.strip().isascii() and token.strip().isprintable()):
            raise InputError(
                "CURVEWATCH_TOKEN is no token; give the one line that `curvewatch token` printed"
            )
        self._headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        proxies: dict[str, str] | None = {} if is_loopback(parts.hostname) else None
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler(proxies), _NoRedirects)
        self._has_answered = False

    def call(self, path: str, body: bytes | None = None) -> Any:
        try:
            return msgspec.json.decode(self.fetch(path, body))
        except msgspec.DecodeError:
            raise InputError(f"{self._url}: what answers there is no monitor; check --url") from None

    def fetch(self, path: str, body: bytes | None = None) -> bytes:
        """Calls a route, retrying while a live monitor cannot answer: a repeat is ignored or refused."""
        deadline, has_said = time.monotonic() + _PATIENCE_SECONDS, False
        while True:
            try:
                with self._opener.open(
                    urllib.request.Request(self._url + path, body, self._headers), timeout=120
                ) as reply:
                    self._has_answered = True
                    return bytes(reply.read())
            except urllib.error.HTTPError as refused:
                passing, why = refused.code in (429, 502, 503, 504), f"{refused.code}: {_reason(refused)}"
            except (OSError, HTTPException) as error:
                passing, why = self._has_answered, f"no monitor answers ({error}); check --url"
            if not passing or time.monotonic() > deadline:
                raise InputError(f"{self._url}: {why}")
            if not has_said:
                print(f"{self._url}: {why}; trying again for {_PATIENCE_SECONDS} seconds", file=sys.stderr)
                has_said = True
            time.sleep(1)


def _reason(refused: urllib.error.HTTPError) -> str:
    try:
        reason = str(msgspec.json.decode(refused.read())["error"])
    except (msgspec.DecodeError, KeyError, TypeError, OSError):
        reason = refused.reason
    return f"{reason} (set CURVEWATCH_TOKEN)" if refused.code == 401 or "use a token" in reason else reason
