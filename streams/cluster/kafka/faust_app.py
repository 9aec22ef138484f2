"""The same two agents on Kafka topics, in a Faust application that is rebuilt whenever it fails."""

import asyncio
import logging
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import faust
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, Message, TransportT

from streams.cluster.kafka.assignor import Assignor
from streams.cluster.kafka.topics import Topics
from streams.runtime.agents import Handler, add_agent, app_options

SESSION_SECONDS = 6  # the least that a broker allows by default; most of the time that a takeover needs
FETCH_WAIT_MS = 10
_STOP_SECONDS = 4


class _ConsumerThread(driver.AIOKafkaConsumerThread):
    """Faust's consumer thread with three settings changed, which only this private hook can do.

    Its wait of 1.5 s holds back a partition that missed the fetch under way. An aborted transaction's trades
    must not be booked. And its own assignor can leave a new worker with nothing to do.
    """

    logger = driver.logger

    def _create_worker_consumer(self, transport: Any) -> Any:
        consumer = super()._create_worker_consumer(transport)
        consumer._fetch_max_wait_ms = FETCH_WAIT_MS
        consumer._isolation_level = "read_committed"
        consumer._partition_assignment_strategy = [cast(KafkaApp, self.app).shard_assignor]
        return consumer


class _Consumer(driver.Consumer):
    logger = driver.logger

    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, Message]]:
        """Faust drops offsets below the last it saw, which is all of a topic that is created again."""
        self._read_offset.clear()
        return super().getmany(timeout)


class _Transport(driver.Transport):
    Consumer = _Consumer


class KafkaApp(faust.App):
    """Faust with our consumer and assignor."""

    logger = logging.getLogger("faust.app")
    shard_assignor: Assignor

    def _new_transport(self) -> TransportT:
        return _Transport(self.conf.broker_consumer, self)


def build_app(topics: Topics, scratch: Path) -> KafkaApp:
    broker, credentials = topics.broker, None
    if broker.username:
        credentials = faust.SASLCredentials(
            username=broker.username,
            password=broker.password,
            mechanism=broker.mechanism,
            ssl_context=broker.tls,
        )
    app = KafkaApp(
        topics.cluster,
        broker=[f"kafka://{server}" for server in broker.servers],
        broker_client_id="curvewatch",
        broker_credentials=credentials or (faust.SSLCredentials(broker.tls) if broker.tls else None),
        broker_session_timeout=SESSION_SECONDS,
        broker_heartbeat_interval=1.0,
        broker_rebalance_timeout=SESSION_SECONDS,
        broker_request_timeout=10.0,
        broker_max_poll_records=500,
        # Faust commits no offsets, and starts each topic at its end: Redis says where the events were
        # left, and a shard checks its own trades against each step. So nothing is lost by starting late.
        consumer_auto_offset_reset="latest",
        stream_wait_empty=False,
        stream_buffer_maxsize=64,
        topic_allow_declare=False,
        topic_disable_leader=True,
        key_serializer="raw",
        value_serializer="raw",
        **app_options(scratch),
    )
    app.shard_assignor = Assignor(topics)
    return app


async def run_agents(
    topics: Topics, intake: Handler, books: Handler, on_assigned: Callable[[set[TP]], None]
) -> BaseException:
    """Runs the Faust application until it is cancelled, or fails and so gives its error."""
    failed: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()

    def fail(error: BaseException) -> None:
        if not failed.done():
            failed.set_result(error)

    async def assigned(_: object, /, *partitions: set[TP], **__: object) -> None:
        on_assigned(*partitions)

    async def live(app: KafkaApp) -> None:
        try:
            await app.start()
            await app.wait_until_stopped()
        except Exception as error:
            fail(error)
        fail(app.crash_reason or RuntimeError("Faust stopped"))

    with tempfile.TemporaryDirectory(prefix="curvewatch-") as scratch:
        app = build_app(topics, Path(scratch))
        add_agent(app, "intake", app.topic(topics["events"], allow_empty=True, acks=False), intake, fail)
        add_agent(app, "books", app.topic(topics["steps"], allow_empty=True, acks=False), books, fail)
        app.on_partitions_assigned.connect(assigned)
        running = asyncio.create_task(live(app))
        try:
            return await asyncio.shield(failed)
        finally:
            running.cancel()
            on_assigned(set())
            # This leaves the group, so that no one waits out the session.
            stopping = asyncio.create_task(app.stop())
            await asyncio.wait([stopping], timeout=_STOP_SECONDS)
            if stopping.done():
                with suppress(Exception):
                    stopping.result()
