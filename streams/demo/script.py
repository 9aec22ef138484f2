"""The demo's script: client trades, markets that then breach a limit, and the hedges that cure them."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import msgspec

from streams.demo.simulation import Simulation
from streams.events.inputs import Cancel, Heartbeat
from streams.events.outputs import LimitRow, Order, Proposal
from streams.events.report import RiskReport

CONFIG = Path(__file__).with_name("demo.toml")

_PAUSE = timedelta(seconds=0.2)
_PATIENCE = timedelta(seconds=60)
_DV01_PER_MILLION, _VEGA_PER_MILLION = 1760, 590  # of the clients' trades, near enough to size them


class DemoScript:
    """Plays the market and the desks to a monitor, as a user could: it sends events and reads results."""

    def __init__(
        self,
        send: Callable[[bytes], Awaitable[object]],
        read: Callable[[], Awaitable[RiskReport]],
        say: Callable[[datetime, str, str], None],
        seed: int,
        is_watched: Callable[[], bool] = lambda: False,
    ) -> None:
        self._submit, self._read, self._announce = send, read, say
        self._market, self._is_watched = Simulation(seed), is_watched
        self._orders: list[Order] = []
        self._booked: list[str] = []
        self._beats: list[Heartbeat] = []

    def fill(self, order: Order) -> None:
        """Have the simulated desk fill an accepted proposal's order, with the next tick."""
        self._orders.append(order)

    async def play(self, seconds: float | None) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                first = await self._read()
                self._beats = [Heartbeat(name) for name in first.feeds]
                if resumed := first.time:  # an earlier feed may have run further
                    self._market.now = max(self._market.now, resumed)
                else:
                    await self._send([*self._market.opening(), *self._beats])
                while not ((firm := (risk := await self._read()).nodes.get("firm")) and firm.trades):
                    await self._tick(0.2)
                trades, limits = firm.trades, len(risk.limits)
                self._say("open", f"{trades} trades on four desks; {limits} limits are checked on every tick")
                while True:
                    await self._breach_dv01()
                    await self._breach_vega()
                    self._say(
                        "trade", "the clients unwind, the desks lift their hedges, and the story starts again"
                    )
                    booked, self._booked = self._booked, []
                    await self._send([Cancel(trade_id, 2) for trade_id in booked])
                    await self._tick(5)

    async def _breach_dv01(self) -> None:
        await self._tick(2)
        millions = await self._headroom("swaps-dv01", _DV01_PER_MILLION)
        self._say("trade", f"the swaps desk receives fixed on {millions} million for 30 years")
        trade = self._market.client_swap(f"swap-{self._market.now:%j-%H%M%S}", millions * 1e6)
        await self._send([trade])
        await self._tick(3)
        self._say("market", "rates rally, which lengthens the desk's dv01")
        while (await self._limit("swaps-dv01")).state == "warning" and self._market.shift > -0.01:
            await self._tick(0.2, drift=-1.5e-4)
        await self._hedge("firm/swaps")
        await self._tick(6, drift=-self._market.shift / 30)
        self._booked.append(trade.id)

    async def _breach_vega(self) -> None:
        millions = await self._headroom("options-vega", _VEGA_PER_MILLION)
        self._say("trade", f"the options desk sells a 5-year option on {millions} million of 10-year swaps")
        trade = self._market.client_option(f"option-{self._market.now:%j-%H%M%S}", millions * 1e6)
        await self._send([trade])
        await self._tick(3)
        self._say("market", "volatility jumps and rates rally, which deepens the desk's short vega")
        while (await self._limit("options-vega")).state == "warning" and self._market.shift > -0.01:
            self._market.vol_scale += 0.004
            await self._tick(0.2, drift=-2e-4)
        await self._hedge("firm/options")
        self._market.vol_scale = 1.0
        await self._tick(6, drift=-self._market.shift / 30)
        self._booked.append(trade.id)

    async def _headroom(self, name: str, per_million: float) -> int:
        """The millions that take a limit, on its negative side, to just short of a breach."""
        while (limit := await self._limit(name)).value is None:
            await self._tick(0.2)
        return max(int((0.98 * (limit.max or 0) + limit.value) / per_million), 1)

    async def _hedge(self, node: str) -> None:
        """Book the proposed hedge. If anyone is at the console, the decision is theirs for a while."""
        await self._tick(3)
        patience = self._market.now + _PATIENCE
        while True:
            risk, is_late = await self._read(), self._market.now > patience
            if not any((row.node, row.state) == (node, "breach") for row in risk.limits):
                return
            proposals = [made for made in risk.proposals if made.node == node]
            if proposals and (is_late or not self._is_watched()):
                self._say("booked", "the desk books the proposed hedge")
                await self._book(proposals[0])
                return
            if is_late:
                return
            await self._tick(0.4)

    async def _book(self, proposal: Proposal | Order) -> None:
        self._booked += [trade.id for trade in proposal.trades]
        await self._send(proposal.trades)

    async def _tick(self, seconds: float, drift: float = 0.0) -> None:
        for _ in range(round(seconds / _PAUSE.total_seconds())):
            await asyncio.sleep(_PAUSE.total_seconds())
            self._market.shift += drift
            await self._send([*self._market.ticks(_PAUSE), *self._beats])
            while self._orders:
                self._say("filled", "the simulated desk fills the order")
                await self._book(self._orders.pop(0))

    async def _limit(self, name: str) -> LimitRow:
        rows = (await self._read()).limits
        return next(row for row in rows if row.id == name)

    async def _send(self, events: Sequence[object]) -> None:
        await self._submit(msgspec.json.Encoder().encode_lines(events))

    def _say(self, label: str, message: str) -> None:
        self._announce(self._market.now, label, message)
