"""One shard's trades, kept level with the stored state in Redis."""

import logging
from collections.abc import Mapping, Sequence

import msgspec

from pricing.dates.days import Day
from pricing.risk.position import Position
from streams.cluster.shards.messages import FINGERPRINTS, StepRequest, fingerprint_of
from streams.config.settings import Settings
from streams.engine.closes import TradeAtClose, opening_key
from streams.engine.shard import shard_of
from streams.engine.trade_store import position_of
from streams.events.inputs import Cancel, Exercise, Trade
from streams.runtime.store import PAGE, Store

log = logging.getLogger(__name__)

Changes = dict[str, Position | None]

_trades: msgspec.json.Decoder[Trade | Cancel] = msgspec.json.Decoder(Trade | Cancel)


class ShardTrades:
    """A shard's copy of its trades. `unread` are the ids that requests have named since it caught up."""

    def __init__(self, shard: int, settings: Settings, store: Store) -> None:
        self._shard, self._settings, self._store = shard, settings, store
        self.unread: set[str] = set()
        self._prints: dict[str, int] = {}
        self._fingerprint = 0
        self._untaken: Changes = {}
        self._opening_of: tuple[str, Day] | None = None  # the coordinator and the close

    async def catch_up(self, request: StepRequest) -> bool:
        """Whether it now holds exactly the step's trades."""
        store = self._store
        unread, self.unread = list(self.unread), set()
        for at in range(0, len(unread), PAGE) if self._fingerprint != request.fingerprint else ():
            ids = unread[at : at + PAGE]
            await self._hold(
                dict(zip(ids, await store.call("HMGET", store.key("trades"), *ids), strict=True))
            )
        if self._fingerprint == request.fingerprint:
            return True
        stored = msgspec.json.decode(await store.call("GET", store.key(FINGERPRINTS)) or b"[]")
        if stored[self._shard : self._shard + 1] != [request.fingerprint]:
            return False  # the step is an old one
        gone = set(self._prints)
        async for page in store.pages("trades"):
            ours = {name: row for name, row in page.items() if shard_of(name, request.shards) == self._shard}
            gone -= ours.keys()
            await self._hold(ours)
        await self._hold(dict.fromkeys(gone))
        extra = {"shard": self._shard, "trades": len(self._prints)}
        log.info("shard %d was read from Redis", self._shard, extra=extra)
        return self._fingerprint == request.fingerprint

    async def take_changes(self, request: StepRequest) -> tuple[Changes, Changes]:
        """The trades that have changed since they were last taken, and what they were at the close."""
        opened = await self._opened(request, request.book_close) if request.book_close is not None else {}
        changes, self._untaken = self._untaken, {}
        return changes, opened

    async def _opened(self, request: StepRequest, close: Day) -> Changes:
        """At first, all that have changed since the close."""
        store, records = self._store, dict[str, bytes | None]()
        if self._opening_of != (request.owner, close) or len(self._untaken) > PAGE:
            async for page in store.pages("opening", opening_key(close, "*")):
                records |= {name.partition("/")[2]: record for name, record in page.items()}
        elif ids := list(self._untaken):
            keys = (opening_key(close, name) for name in ids)
            records = dict(zip(ids, await store.call("HMGET", store.key("opening"), *keys), strict=True))
        found = {
            name: msgspec.json.decode(record, type=TradeAtClose).event
            for name, record in records.items()
            if record and shard_of(name, request.shards) == self._shard
        }
        rulings = await self._rulings([name for name, event in found.items() if event])
        self._opening_of = request.owner, close
        return {name: position_of(event, rulings.get(name), self._settings) for name, event in found.items()}

    async def _hold(self, records: Mapping[str, bytes | None]) -> None:
        rulings = await self._rulings(list(records))
        for trade_id, record in records.items():
            ruling = rulings.get(trade_id)
            event = None if record is None else _trades.decode(record)
            mark = fingerprint_of(event, ruling) if isinstance(event, Trade) else 0
            if mark != self._prints.get(trade_id, 0):
                self._fingerprint ^= self._prints.pop(trade_id, 0) ^ mark
                self._untaken[trade_id] = position_of(event, ruling, self._settings)
                if mark:
                    self._prints[trade_id] = mark

    async def _rulings(self, ids: Sequence[str]) -> dict[str, Exercise]:
        ruled = await self._store.call("HMGET", self._store.key("exercises"), *ids) if ids else []
        return {
            name: msgspec.json.decode(record, type=Exercise)
            for name, record in zip(ids, ruled, strict=True)
            if record
        }
