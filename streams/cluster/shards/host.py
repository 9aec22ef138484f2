"""A worker's shards. Each answers only when it can show that it holds exactly the step's trades."""

import asyncio
import logging
import secrets
from contextlib import suppress

import msgspec
from redis.exceptions import RedisError

from pricing.context import Fixings
from pricing.dates.days import Day
from pricing.market.builder import MarketBuilder
from pricing.market.market import Market
from streams.cluster.shards.messages import ANSWERS, StepReply, StepRequest, pack_run, valuation_digest
from streams.cluster.shards.trades import ShardTrades
from streams.config.settings import Settings
from streams.engine.closes import CloseHistory, decode_closes
from streams.engine.scenarios.runner import ScenarioRun
from streams.engine.shard import Shard
from streams.events.inputs import Fixing
from streams.runtime import heap
from streams.runtime.agents import answer_step
from streams.runtime.store import Store
from streams.runtime.workers.executor import reuse_equal
from streams.runtime.workers.side_work import SideWork

log = logging.getLogger(__name__)

_requests = msgspec.msgpack.Decoder(StepRequest)


class _HostedShard:
    def __init__(self, shard: int, settings: Settings, store: Store) -> None:
        self.books = Shard(settings, live=True)
        self.trades = ShardTrades(shard, settings, store)
        self.out_of: int | None = None  # how many shards there are
        self.request: StepRequest | None = None
        self.answered: tuple[StepRequest, StepReply] | None = None
        self.packed: tuple[ScenarioRun, str, bytes] | None = None


class ShardHost:
    """Values the shards that this worker holds, for each step that the coordinator requests."""

    def __init__(self, settings: Settings, store: Store, worker: str, side_work: SideWork) -> None:
        self._settings, self._store, self._worker = settings, store, worker
        self._side_work, self._scenarios = side_work, side_work.scenarios
        self._history: tuple[str | None, CloseHistory] = None, CloseHistory()
        self._digest = valuation_digest(settings)
        self._builder = MarketBuilder(settings.spec)
        self._columns = settings.columns
        self._fixings: tuple[tuple[str, int] | None, Fixings] = None, {}
        self._woken = asyncio.Event()
        self.held: dict[int, _HostedShard] = {}

    def assign(self, shards: set[int]) -> None:
        """A shard that stays through a rebalance keeps its books."""
        for shard in self.held.keys() - shards:
            self._scenarios.forget(shard)
        self.held = {
            shard: self.held.get(shard) or _HostedShard(shard, self._settings, self._store)
            for shard in shards
        }

    def offer(self, shard: int, message: bytes | None) -> None:
        """Queues a step request. Only the newest is answered: the coordinator has given up on the rest."""
        try:
            request = _requests.decode(message or b"")
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            log.warning("a message on the steps topic is not a step; only workers may write there")
            return
        if (held := self.held.get(shard)) is None:
            return
        if held.out_of not in (None, request.shards):  # its scenario run counts trades that others now hold
            self._scenarios.forget(shard)
            held = self.held[shard] = _HostedShard(shard, self._settings, self._store)
        held.trades.unread.update(request.changed)
        held.request, held.out_of = request, request.shards
        self._woken.set()

    async def run(self) -> None:
        while await self._woken.wait():
            self._woken.clear()
            with suppress(RedisError):  # the shards stay silent, and the worker's own probe reports Redis
                await self._answer_all()

    async def _answer_all(self) -> None:
        """In one write, since each waits for Redis's disk."""
        async with self._store.redis.pipeline(transaction=False) as pipe:
            for shard, held in list(self.held.items()):
                request, held.request = held.request, None
                if request is not None and (reply := await self._reply(shard, held, request)):
                    key = self._store.key(f"{ANSWERS}:{request.owner}")
                    pipe.rpush(key, msgspec.msgpack.encode(reply))
                    pipe.expire(key, 30)
            await pipe.execute()

    async def _reply(self, shard: int, held: _HostedShard, request: StepRequest) -> StepReply | None:
        if request.digest != self._digest:
            held.trades.unread.clear()
            why = f"worker {self._worker} has other curves, conventions or books; give all one configuration"
            return StepReply(request.number, shard, refusal=why)
        if held.answered is not None and held.answered[0] == request:
            return held.answered[1]  # a long step is requested again, and must not be worked out again
        if not await held.trades.catch_up(request):
            return None
        market, history = await self._market(request), await self._closes(request)
        if tuple(self._columns.cross_gamma) != request.pairs:
            self._columns = self._columns.with_pairs(request.pairs)
        changes, opened = await held.trades.take_changes(request)
        if self.held.get(shard) is held:
            self._scenarios.follow_trades(shard, history, changes, opened)
            self._scenarios.request(shard, market, history, request.revision)
        answer = await answer_step(held.books, market, self._columns, changes, self._side_work)
        heap.settle(market.today, len(changes))
        reply = StepReply(
            request.number,
            shard,
            books=answer.books,
            rows=answer.rows.astype("<f8").tobytes(),
            holdings=answer.holdings,
            runs=answer.runs,
            run=self._newer_run(shard, held, request),
            run_failure=self._scenarios.failure,
            gaps=answer.gaps,
            filled=b"" if answer.filled is None else answer.filled.astype("<f8").tobytes(),
        )
        held.answered = request, reply
        return reply

    def _newer_run(self, shard: int, held: _HostedShard, request: StepRequest) -> tuple[str, bytes] | None:
        run = self._scenarios.runs.get(shard)
        if run is not None and (held.packed is None or held.packed[0] is not run):
            held.packed = run, secrets.token_hex(8), pack_run(run)
        return held.packed[1:] if held.packed is not None and held.packed[1] != request.run else None

    async def _closes(self, request: StepRequest) -> CloseHistory:
        owner, history = self._history
        closes = history.closes
        if (owner, history.version) != (request.owner, request.closes):
            stored = await self._store.call("HGETALL", self._store.key("closes"))
            closes = decode_closes({key.decode(): msgspec.json.decode(row) for key, row in stored.items()})
        history = CloseHistory(request.closes, closes, request.book_close)
        self._history = request.owner, history
        return history

    async def _market(self, request: StepRequest) -> Market:
        wanted = request.owner, request.fixings
        if self._fixings[0] != wanted:
            rates: dict[str, dict[Day, float]] = {}
            for record in await self._store.call("HVALS", self._store.key("fixings")):
                fixing = msgspec.json.decode(record, type=Fixing)
                rates.setdefault(fixing.index, {})[fixing.date.toordinal()] = fixing.value
            self._fixings = wanted, reuse_equal(rates, self._fixings[1])
        return self._builder.build(request.today, request.values, self._fixings[1], request.time)
