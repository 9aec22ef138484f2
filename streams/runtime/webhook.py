"""Order requests to the desk's webhook, each sent again until it is taken or its order has ended."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence

import aiohttp
import msgspec

from streams.events.outputs import Order
from streams.runtime.secrets import secret

log = logging.getLogger(__name__)

_TIMEOUT = aiohttp.ClientTimeout(total=10)
_RETRY_SECONDS = 2


class Webhook:
    """Posts the orders that are due. `error` says why they are not getting through."""

    def __init__(self) -> None:
        self._headers = {"Content-Type": "application/json"}
        if token := secret("CURVEWATCH_WEBHOOK_TOKEN"):
            self._headers["Authorization"] = f"Bearer {token.strip()}"
        self._due: Sequence[Order] = ()
        self._url: str | None = None
        self._woken = asyncio.Event()
        self.error: str | None = None

    def offer(self, url: str | None, orders: Sequence[Order]) -> None:
        """Sets the orders to deliver. Give only stored ones, lest a crash forget one that was sent."""
        self._url, self._due = url, orders if url else ()
        if self._due:
            self._woken.set()
        else:
            self.error = None

    async def run(self, delivered: Callable[[Order], Awaitable[object]]) -> None:
        async with aiohttp.ClientSession(timeout=_TIMEOUT, headers=self._headers) as session:
            while await self._woken.wait():
                self._woken.clear()
                for order in self._due:
                    if order in self._due and await self._post(session, order):
                        await delivered(order)
                if self.error:
                    await asyncio.sleep(_RETRY_SECONDS)

    async def _post(self, session: aiohttp.ClientSession, order: Order) -> bool:
        body, headers = msgspec.json.encode(order), {"Idempotency-Key": order.id}
        try:
            async with session.post(
                str(self._url), data=body, headers=headers, allow_redirects=False
            ) as reply:
                why = None if 200 <= reply.status < 300 else f"it answered {reply.status}"
        except (aiohttp.ClientError, TimeoutError, ValueError) as error:
            why = type(error).__name__  # the address may hold a secret
        fault = why and f"the order webhook is not taking orders ({why}); check it, or deal them by hand"
        if fault and fault != self.error:
            log.error("%s", fault)
        self.error = fault
        return fault is None
