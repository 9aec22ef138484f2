"""One worker of a cluster. It values its shards, may coordinate, and answers for the whole."""

import asyncio
import logging
import os
import socket
import time
from contextlib import AsyncExitStack, suppress
from math import inf

from faust.types import TP
from faust.types.tuples import Message
from redis.exceptions import RedisError

from streams.cluster.addresses import RedisAddress
from streams.cluster.kafka import event_log
from streams.cluster.kafka.faust_app import run_agents
from streams.cluster.kafka.producer import Producer
from streams.cluster.kafka.topics import BrokerError, Topics
from streams.cluster.leader import LeaderSession
from streams.cluster.membership import Member, Membership
from streams.cluster.probes import BrokerProbe, RedisProbe
from streams.cluster.rpc import call_coordinator, post_events
from streams.cluster.shards.host import ShardHost
from streams.cluster.shards.remote import RemoteShards
from streams.cluster.shared_result import ALIVE, SharedResult
from streams.engine.data_quality import INCOMPLETE, WAITING, DataQualityIssue, faults
from streams.engine.report import NodeOutline
from streams.runtime.coordinator import Coordinator
from streams.runtime.health import Unavailable
from streams.runtime.inbox import Inbox
from streams.runtime.outlet import Outlets
from streams.runtime.reload import ConfigFile
from streams.runtime.reports import Chooser
from streams.runtime.requests import Reply, Request
from streams.runtime.service import Latest, Listener, Receipt, Service
from streams.runtime.store import ROOM_FAULTS, Damaged, Emptied, Store, Superseded
from streams.runtime.tasks import cancel_and_wait

log = logging.getLogger(__name__)

_LEADERLESS = DataQualityIssue("leader", "no worker is coordinating, so events are waiting in Kafka", WAITING)
_SUPERSEDED_SECONDS = 2  # time to hear that the partition has gone, before claiming it back
_LOSS = DataQualityIssue(
    "lost-writes",
    "Redis seems to have lost writes. Events are applied again from Kafka, but people's latest actions may "
    "be gone; check acknowledgements, increases and orders, and take again any that are missing",
)
_LOSS_SECONDS = 600  # for which that is a warning


class Worker(Service):
    """The service of one process in a cluster."""

    def __init__(
        self,
        config: ConfigFile,
        listener: Listener,
        topics: Topics,
        redis: RedisAddress,
        outlets: Outlets | None = None,
    ) -> None:
        super().__init__(config, listener)
        self._outlets, self._lost_at = outlets or Outlets(), -inf
        self._resources.timings.registry.register(self._outlets)
        self._topics, self._redis = topics, redis
        self._producer = Producer(topics)
        self._session: LeaderSession | None = None
        self._elected, self._deposed = asyncio.Event(), asyncio.Event()

    async def _start(self, exits: AsyncExitStack) -> None:
        name, settings = f"{socket.gethostname()}-{os.getpid()}", self.settings
        self._store = Store(self._redis.connect(), self._topics.cluster)
        self._membership, self._result = Membership(self._store, name), SharedResult(self._store)
        self._host = ShardHost(settings, self._store, name, self._resources.side_work)
        self._broker_probe = BrokerProbe(self._topics, settings.config.cluster, self._producer, self._health)
        self._redis_probe = RedisProbe(self._redis, self._store, self._topics, self._health)
        exits.push_async_callback(self._store.redis.aclose)
        exits.push_async_callback(self._producer.close)
        exits.push_async_callback(self._membership.sign_out)
        self._health.pending("agents", "this worker has not joined the cluster yet")
        self._spawn(self._broker_probe.run(), tidy_seconds=1.5)
        self._spawn(self._redis_probe.run(self._broker_probe, self._sign_in))
        self._spawn(self._host.run())
        self._spawn(self._run_agents(), tidy_seconds=5)
        self._spawn(self._lead(), tidy_seconds=5)

    async def submit(self, body: bytes) -> Receipt:
        try:
            return await post_events(body, self._producer, self._store, self._refuse_if_away)
        except BrokerError as error:
            raise Unavailable(str(error)) from None
        except RedisError as error:
            raise Unavailable(self._redis.fault(error)) from None

    async def handle(self, request: Request) -> Reply:
        self._refuse_if_away()
        try:
            return await call_coordinator(self._store, request)
        except RedisError as error:
            raise Unavailable(self._redis.fault(error)) from None

    async def issues(self) -> list[DataQualityIssue]:
        return await self._look(with_report=False)

    async def _latest(self, choose: Chooser | None) -> Latest:
        issues, report = await self._look(with_report=True), self._result.report
        nodes = report.nodes if report else {}
        return Latest(
            report, {name: NodeOutline(node.status, node.dv01) for name, node in nodes.items()}, issues
        )

    def _warnings(self) -> list[DataQualityIssue]:
        own = (issue for issue in super()._warnings() if issue.subject != "reload")  # the members' has it
        unwritten = self._session.publisher.issues.values() if self._session else ()
        lost = [_LOSS] if time.monotonic() - self._lost_at < _LOSS_SECONDS else []
        cluster = [*self._membership.issues, *self._broker_probe.issues, *unwritten, *lost]
        return [*cluster, *own, *self._outlets.issues]

    def _gauges(self) -> dict[str, float]:
        own = {
            "config_reload_failed": self._resources.config.error is not None,
            "config_mismatch": any(issue.subject == "mismatch" for issue in self._membership.issues),
            "coordinator": self._session is not None,
            "workers": len(self._membership.alive),
            "shards_held": len(self._host.held),
        }
        if (heartbeat := self._result.heartbeat) is None:
            return dict(own)
        backlog = {"backlog_events": heartbeat.backlog_events, "backlog_seconds": heartbeat.backlog_seconds}
        return {**own, **backlog, "shards_silent": len(heartbeat.silent_shards)}

    async def _look(self, *, with_report: bool) -> list[DataQualityIssue]:
        """Read the shared result, and give all that is wrong."""
        found = self._faults()
        try:
            async with asyncio.timeout(2):
                if not await self._result.refresh(with_report=with_report):
                    found.append(_LEADERLESS)
        except (RedisError, TimeoutError) as error:
            found = found or [DataQualityIssue("redis", self._redis.fault(error), INCOMPLETE)]
        return [*found, *self._warnings()]

    def _faults(self) -> list[DataQualityIssue]:
        return self._health.issues or self._membership.store_faults

    def _refuse_if_away(self) -> None:
        if reasons := faults(issue for issue in self._faults() if issue.subject != "agents"):
            raise Unavailable("; ".join(dict.fromkeys(reasons)))

    async def _sign_in(self) -> None:
        digests, shards = self.settings.digests(), sorted(self._host.held)
        leads, refused = self._session is not None, self._health.reason("store")
        refused = refused if refused in ROOM_FAULTS else None  # the others see any other fault for themselves
        if await self._membership.sign_in(
            Member(0, digests, self._resources.config.error, shards, leads, refused)
        ):
            self._wake()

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
            self._health.report("agents", f"the Faust agents stopped ({why}), and will be started again")
            await asyncio.sleep(1)

    def _on_assigned(self, partitions: set[TP]) -> None:
        self._host.assign({found.partition for found in partitions if found.topic == self._topics["steps"]})
        elected = any(found.topic == self._topics["events"] for found in partitions)
        (self._elected if elected else self._deposed).set()
        (self._deposed if elected else self._elected).clear()
        self._health.clear("agents")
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
            serving = asyncio.create_task(self._lead_session())
            deposed = asyncio.create_task(self._deposed.wait())
            try:
                await asyncio.wait([serving, deposed], return_when=asyncio.FIRST_COMPLETED)
            finally:
                await cancel_and_wait([serving, deposed], tidy_seconds=3)
            if not serving.cancelled():
                serving.result()

    def _note_loss(self) -> None:
        log.error("%s", _LOSS.reason)
        self._lost_at = time.monotonic()

    async def _lead_session(self) -> None:
        try:
            self._inbox = inbox = Inbox()  # what an earlier session left is in the log still
            store, producer = self._store, self._producer
            coordinator = await Coordinator.take_over(self._resources, store, inbox)
            owner, count = coordinator.writer.owner, self._broker_probe.shards
            shards = RemoteShards(coordinator.engine, owner, count, store, producer, self._host)
            self._session = LeaderSession(
                coordinator, inbox, store, self._health, self._topics, producer, shards, self._note_loss
            )
            log.info("this worker now coordinates", extra={"offset": coordinator.position.offset})
            await self._session.run(self._warnings)
        except Superseded:
            self._session = None
            log.warning("another worker has taken over, or Redis has lost writes; this term is over")
            with suppress(RedisError):
                if await store.serial() < coordinator.writer.serial and await store.exists():
                    self._note_loss()
                    await store.call("DEL", store.key(ALIVE))  # the result that came back is an old one
            await asyncio.sleep(_SUPERSEDED_SECONDS)
        except Damaged as error:
            log.error("the record in Redis is damaged, and now counts as gone: %s", error)
            with suppress(RedisError):
                await self._store.call("DEL", self._store.key("meta"))
            await asyncio.sleep(0.5)
        except (Emptied, RedisError, BrokerError):
            self._session = None
            await asyncio.sleep(0.5)  # the probes report these
        finally:
            self._session = None
