"""One worker of a cluster. It values its shards, may coordinate, and answers for the whole."""

import asyncio
import logging
import os
import socket
from contextlib import AsyncExitStack, suppress

from faust.types import TP
from faust.types.tuples import Message
from redis.exceptions import RedisError

from streams.cluster.endpoints import RedisAddress
from streams.cluster.kafka import event_log
from streams.cluster.kafka.faust_app import run_agents
from streams.cluster.kafka.producer import Producer
from streams.cluster.kafka.topics import BrokerError, Topics
from streams.cluster.leader import LeaderSession
from streams.cluster.membership import Member, Membership
from streams.cluster.posting import post_events
from streams.cluster.probes import BrokerProbe, RedisProbe
from streams.cluster.rpc import call_coordinator
from streams.cluster.shards.host import ShardHost
from streams.cluster.shared_result import SharedResult
from streams.engine.report import Report
from streams.runtime.coordinator import Coordinator
from streams.runtime.health import Unavailable
from streams.runtime.reload import ConfigFile
from streams.runtime.requests import Outcome, Request
from streams.runtime.result import Chooser
from streams.runtime.service import Listener, Receipt, Service
from streams.runtime.store import Damaged, Emptied, Store, Superseded
from streams.runtime.tasks import cancel_and_wait

log = logging.getLogger(__name__)

_LEADERLESS = "no worker is coordinating, so events are waiting in Kafka"
_SUPERSEDED_SECONDS = 2  # time to hear that the partition has gone, before claiming it back


class Worker(Service):
    def __init__(self, config: ConfigFile, listener: Listener, topics: Topics, redis: RedisAddress) -> None:
        super().__init__(config, listener)
        self._topics, self._redis = topics, redis
        self._producer = Producer(topics)
        self._session: LeaderSession | None = None
        self._elected, self._deposed = asyncio.Event(), asyncio.Event()

    async def start(self, exits: AsyncExitStack) -> None:
        name, settings = f"{socket.gethostname()}-{os.getpid()}", self.config.settings
        self.store = Store(self._redis.connect(), self._topics.cluster)
        self._membership, self._result = Membership(self.store, name), SharedResult(self.store)
        self._host = ShardHost(settings, self.store, name, self.trees, self.scenarios)
        self._broker_probe = BrokerProbe(self._topics, settings.config.cluster, self._producer, self.health)
        self._redis_probe = RedisProbe(self._redis, self.store, self._topics, self.health)
        exits.push_async_callback(self.store.redis.aclose)
        exits.push_async_callback(self._producer.close)
        exits.push_async_callback(self._membership.sign_out)
        self.health.pending("agents", "this worker has not joined the cluster yet")
        self.spawn(self._broker_probe.run(), tidy_seconds=1.5)
        self.spawn(self._redis_probe.run(self._broker_probe, self._sign_in))
        self.spawn(self._host.run())
        self.spawn(self._run_agents(), tidy_seconds=5)
        self.spawn(self._lead(), tidy_seconds=5)

    async def submit(self, body: bytes) -> Receipt:
        try:
            return await post_events(body, self._producer, self.store, self._refuse_if_away)
        except BrokerError as error:
            raise Unavailable(str(error)) from None
        except RedisError as error:
            raise Unavailable(self._redis.fault(error)) from None

    async def ask(self, ask: Request) -> Outcome:
        self._refuse_if_away()
        try:
            return await call_coordinator(self.store, ask)
        except RedisError as error:
            raise Unavailable(self._redis.fault(error)) from None

    async def faults(self) -> list[str]:
        return await self._look(with_document=False)

    async def latest(self, choose: Chooser | None = None) -> tuple[Report | None, list[str]]:
        faults = await self._look(with_document=True)
        return self._result.document, faults

    def troubles(self) -> dict[str, str]:
        own = {subject: reason for subject, reason in super().troubles().items() if subject != "reload"}
        unwritten = self._session.outbox.failing if self._session else {}
        return self._membership.troubles | own | self._broker_probe.troubles | unwritten

    def failing(self) -> set[str]:
        return super().failing() | (
            {"publisher"} if self._session and self._session.outbox.failing else set()
        )

    def gauges(self) -> dict[str, float]:
        own = {
            "config_reload_failed": self.config.fault is not None,
            "config_mismatch": "mismatch" in self._membership.troubles,
            "coordinator": self._session is not None,
            "workers": len(self._membership.alive),
            "shards_held": len(self._host.held),
        }
        if (standing := self._result.standing) is None:
            return dict(own)
        backlog = {"backlog_events": standing.backlog_events, "backlog_seconds": standing.backlog_seconds}
        return {**own, **backlog, "shards_silent": len(standing.silent_shards)}

    async def _look(self, *, with_document: bool) -> list[str]:
        """Read the shared result, and give the faults for which it cannot be trusted."""
        faults = list(self.health.faults.values())
        try:
            async with asyncio.timeout(2):
                is_led = await self._result.refresh(with_document=with_document)
        except (RedisError, TimeoutError) as error:
            return faults or [self._redis.fault(error)]
        return faults if is_led else [*faults, _LEADERLESS]

    def _refuse_if_away(self) -> None:
        if faults := [fault for part, fault in self.health.faults.items() if part != "agents"]:
            raise Unavailable("; ".join(faults))

    async def _sign_in(self) -> None:
        digests, shards = self.config.settings.digests(), sorted(self._host.held)
        if await self._membership.sign_in(
            Member(0, digests, self.config.fault, shards, self._session is not None)
        ):
            self.wake()

    async def _run_agents(self) -> None:
        """A worker that cannot reach Redis leaves the group, so that those which can get its work."""
        while True:
            await self._broker_probe.reached.wait()
            while not self._redis_probe.was_reached:  # noqa: ASYNC110
                await asyncio.sleep(0.1)
            agents = asyncio.create_task(
                run_agents(self._topics, self._on_event, self._on_step, self._on_assigned)
            )
            try:
                while not agents.done() and not self._redis_probe.is_cut_off:
                    await asyncio.wait([agents], timeout=0.5)
            finally:
                await cancel_and_wait([agents], tidy_seconds=5)
            why = "Redis is out of reach" if agents.cancelled() else repr(agents.result())
            self.health.report("agents", f"the Faust agents stopped ({why}), and will be started again")
            await asyncio.sleep(1)

    def _on_assigned(self, partitions: set[TP]) -> None:
        self._host.assign({found.partition for found in partitions if found.topic == self._topics["steps"]})
        elected = any(found.topic == self._topics["events"] for found in partitions)
        (self._elected if elected else self._deposed).set()
        (self._deposed if elected else self._elected).clear()
        self.health.clear("agents")
        log.info(
            "partitions were assigned", extra={"shards": sorted(self._host.held), "coordinator": elected}
        )

    async def _on_event(self, _: object, message: Message | None) -> None:
        if self._session is not None and message is not None:
            stamp = round(message.timestamp * 1000)
            self._session.log.offer(
                event_log.Record(message.offset, stamp, message.value, message.headers or ())
            )

    async def _on_step(self, _: object, message: Message | None) -> None:
        if message is not None:
            self._host.offer(message.partition, message.value)

    async def _lead(self) -> None:
        while await self._elected.wait():
            serving, deposed = (
                asyncio.create_task(self._lead_session()),
                asyncio.create_task(self._deposed.wait()),
            )
            try:
                await asyncio.wait([serving, deposed], return_when=asyncio.FIRST_COMPLETED)
            finally:
                await cancel_and_wait([serving, deposed], tidy_seconds=3)
            if not serving.cancelled():
                serving.result()

    async def _lead_session(self) -> None:
        try:
            coordinator = await Coordinator.take_over(self)
            self._session = LeaderSession(
                self, coordinator, self._topics, self._producer, self._host, self._broker_probe.shards
            )
            log.info("this worker now coordinates", extra={"offset": coordinator.position.offset})
            await self._session.run()
        except Superseded:
            self._session = None
            log.warning("another worker has taken over, or Redis has lost writes; this term is over")
            await asyncio.sleep(_SUPERSEDED_SECONDS)
        except Damaged as error:
            log.error("the record in Redis is damaged, and now counts as gone: %s", error)
            with suppress(RedisError):
                await self.store.call("DEL", self.store.key("meta"))
            await asyncio.sleep(0.5)
        except (Emptied, RedisError, BrokerError):
            self._session = None
            await asyncio.sleep(0.5)  # the probes report these
        finally:
            self._session = None
