"""The coordinator's side of a step: a request to every shard, and the replies to that very step."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress

import msgspec
from redis.exceptions import RedisError

from streams.cluster.kafka.producer import Producer
from streams.cluster.kafka.topics import MESSAGE_BYTES
from streams.cluster.shards.host import ShardHost
from streams.cluster.shards.messages import (
    ANSWERS,
    FINGERPRINTS,
    StepReply,
    StepRequest,
    fingerprint_of,
    unpack_run,
    valuation_digest,
)
from streams.engine.closes import CloseHistory
from streams.engine.data_quality import WAITING, DataQualityIssue
from streams.engine.risk_engine import RiskEngine, Step, Valuation
from streams.engine.scenarios.risk import ScenarioResults
from streams.engine.scenarios.runner import ScenarioRun
from streams.engine.shard import shard_of
from streams.events.inputs import Trade
from streams.runtime.store import RedisCommand, Store

_ASK_AGAIN_SECONDS = 0.75  # a request that falls in a rebalance is dropped
_replies = msgspec.msgpack.Decoder(StepReply)


class RemoteShards:
    """Sends each step to the shards. `silent` are those that did not answer the last."""

    def __init__(
        self, engine: RiskEngine, owner: str, shards: int, store: Store, producer: Producer, host: ShardHost
    ) -> None:
        self.silent = list(range(shards))
        self._engine, self._owner, self._store, self._producer = engine, owner, store, producer
        self._host = host
        self._runs: list[ScenarioRun | None] = [None] * shards
        self._run_names: dict[int, str] = {}
        self._history: CloseHistory | None = None
        self._digest = valuation_digest(engine.settings)
        self._prints: dict[str, int] = {}
        self._fingerprints = [0] * shards
        self._changed: list[list[str]] = []
        self._fixings: object = None
        self._number = self._fixings_number = 0

    def prepare(self, step: Step) -> Sequence[RedisCommand]:
        shards, trades = len(self._fingerprints), self._engine.trades
        self._number += 1
        self._changed = [[] for _ in range(shards)]
        for trade_id in step.changes:
            shard, event = shard_of(trade_id, shards), trades.get(trade_id)
            self._fingerprints[shard] ^= self._prints.pop(trade_id, 0)
            if isinstance(event, Trade):
                self._prints[trade_id] = fingerprint_of(event, trades.ruling(trade_id))
                self._fingerprints[shard] ^= self._prints[trade_id]
            if self._number > 1:  # at a takeover every trade is new to us, but not to the shards
                self._changed[shard].append(trade_id)
        context = step.snapshot.market.context
        fixings = None if context is None else context.fixings
        if fixings is not self._fixings:
            self._fixings, self._fixings_number = fixings, self._number
        history, self._history = self._history, step.close_history
        if step.changes or history is not step.close_history or self._number in (1, self._fixings_number):
            return [("SET", self._store.key(FINGERPRINTS), msgspec.json.encode(self._fingerprints))]
        return ()

    async def value(self, step: Step) -> Valuation:
        shards, replies = len(self._fingerprints), dict[int, StepReply]()
        deadline = time.monotonic() + self._engine.settings.config.cluster.shard_timeout_seconds
        while len(replies) < shards and time.monotonic() < deadline:
            until = min(time.monotonic() + _ASK_AGAIN_SECONDS, deadline)
            await self._send(step, [shard for shard in range(shards) if shard not in replies], until)
            while len(replies) < shards and time.monotonic() < until:
                replies |= await self._collect(until)
        for shard, reply in replies.items():
            if reply.run is not None:
                self._run_names[shard], self._runs[shard] = reply.run[0], unpack_run(reply.run[1])
        failure = next(filter(None, (reply.run_failure for reply in replies.values())), None)
        answered = sorted(shard for shard, reply in replies.items() if reply.refusal is None)
        self.silent = [shard for shard in range(shards) if shard not in answered]
        reasons = [replies[n].refusal if n in replies else "it is silent" for n in self.silent]
        issues = [
            DataQualityIssue(f"shard/{n}", f"the trades of shard {n} are missing: {why}", WAITING)
            for n, why in zip(self.silent, reasons, strict=True)
        ]
        risks = [replies[shard].risk(step.columns.width) for shard in answered]
        return Valuation(risks, ScenarioResults(None, list(self._runs), failure), issues)

    async def _send(self, step: Step, shards: list[int], until: float) -> None:
        """Our own shards need no broker. They come last, since valuing them holds up the event loop."""
        requests = {shard: self._request(step, shard) for shard in shards}
        own = {shard: requests.pop(shard) for shard in shards if shard in self._host.held}
        await self._producer.offer("steps", requests, until)
        for shard, request in own.items():
            self._host.offer(shard, request)

    def _request(self, step: Step, shard: int) -> bytes:
        market, changed = step.snapshot.market, self._changed[shard]
        request = StepRequest(
            self._owner,
            self._number,
            self._digest,
            len(self._fingerprints),
            market.today,
            market.time,
            {curve: dict(values) for curve, values in market.values.items()},
            self._fixings_number,
            tuple(step.columns.cross_gamma),
            self._fingerprints[shard],
            # With too many to list, the fingerprint will not match, and the shard reads all of its trades.
            changed if sum(len(trade_id.encode()) + 3 for trade_id in changed) < MESSAGE_BYTES else [],
            step.revision,
            step.close_history.version,
            step.close_history.book_close,
            self._run_names.get(shard),
        )
        return msgspec.msgpack.encode(request)

    async def _collect(self, until: float) -> dict[int, StepReply]:
        key = self._store.key(f"{ANSWERS}:{self._owner}")
        seconds = max(round(until - time.monotonic(), 3), 0.01)
        try:
            popped = await self._store.call("BLMPOP", seconds, 1, key, "LEFT", "COUNT", len(self._runs))
        except RedisError:
            await asyncio.sleep(0.1)
            return {}
        replies = {}
        for message in popped[1] if popped else ():
            with suppress(msgspec.DecodeError):
                if (reply := _replies.decode(message)).number == self._number:
                    replies[reply.shard] = reply
        return replies
