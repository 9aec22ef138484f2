"""Probes of the servers: the broker must answer and have the topics, and Redis the stored state."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from math import inf

from aiokafka.client import AIOKafkaClient
from aiokafka.errors import KafkaError
from redis.exceptions import RedisError

from streams.cluster.addresses import RedisAddress
from streams.cluster.kafka.archive import EMPTIED, has_archive
from streams.cluster.kafka.producer import Producer
from streams.cluster.kafka.topics import SETTINGS, BrokerError, Topics
from streams.config.freshness import FRESHNESS
from streams.config.schema import ClusterConfig
from streams.engine.data_quality import DataQualityIssue
from streams.runtime.health import Health
from streams.runtime.store import Store

_PERIOD_SECONDS = 1
_ANSWER_SECONDS = 3


class BrokerProbe:
    """Reports the broker's health, and connects the producer."""

    def __init__(self, topics: Topics, config: ClusterConfig, producer: Producer, health: Health) -> None:
        self._topics, self._config, self._producer, self._health = topics, config, producer, health
        self.shards = 0
        self.issues: list[DataQualityIssue] = []
        self.reached = asyncio.Event()
        health.pending("broker", "the broker has not been reached yet")

    async def run(self) -> None:
        """Whenever the broker comes back, missing topics are created and the producer starts afresh."""
        while True:
            client = AIOKafkaClient(
                **self._topics.broker.options(), request_timeout_ms=1000 * _ANSWER_SECONDS
            )
            try:
                self.shards = await asyncio.to_thread(self._topics.ensure, self._config)
                faults = await asyncio.to_thread(self._topics.policy_faults)
                self.issues = [DataQualityIssue(f"topic/{n}", fault) for n, fault in enumerate(faults)]
                await self._producer.connect()
                await client.bootstrap()
                self._health.clear("broker")
                self.reached.set()
                await self._watch(client)
            except BrokerError as error:
                self._health.report("broker", str(error))
            except (KafkaError, OSError) as error:
                self._health.report("broker", f"the broker at {self._topics.broker.url} is away ({error!r})")
            finally:
                self.reached.clear()
                with suppress(TimeoutError):
                    await asyncio.wait_for(client.close(), 1)
            await asyncio.sleep(_PERIOD_SECONDS)

    async def _watch(self, client: AIOKafkaClient) -> None:
        wanted = {self._topics[role] for role in SETTINGS}
        while True:
            await asyncio.sleep(_PERIOD_SECONDS)
            try:
                metadata = await client.fetch_all_metadata()
            except KafkaError:
                metadata = await client.fetch_all_metadata()  # we may only have been paused ourselves
            if missing := wanted - metadata.topics():
                raise BrokerError(f"topic {min(missing)} is gone, and is being created again")


class RedisProbe:
    """Reports Redis's health, and creates a new cluster's state."""

    def __init__(self, address: RedisAddress, store: Store, topics: Topics, health: Health) -> None:
        self._address, self._store, self._topics, self._health = address, store, topics, health
        self._seen = -inf

    @property
    def was_reached(self) -> bool:
        """Lately."""
        return time.monotonic() - self._seen <= FRESHNESS.redis_cut_off_seconds

    @property
    def is_cut_off(self) -> bool:
        """Time alone does not show it, since this worker may only have been paused."""
        return self._health.is_failing("redis") and not self.was_reached

    async def run(self, broker: BrokerProbe, sign_in: Callable[[], Awaitable[None]]) -> None:
        """Keeps checking Redis and the stored state. `sign_in` shows that Redis takes writes."""
        while True:
            try:
                async with asyncio.timeout(_ANSWER_SECONDS):
                    exists = await self._store.exists()
                    await sign_in()
                self._health.clear("redis")
                self._seen = time.monotonic()
                if exists or (broker.shards and await self._create_state()):
                    self._health.clear("record")
                elif broker.shards:
                    self._health.report("record", EMPTIED)
            except (RedisError, TimeoutError) as error:
                self._health.report("redis", self._address.fault(error))
                if self._store.lack_of_room(error):  # no other worker would fare better with our shards
                    self._seen = time.monotonic()
            except BrokerError:
                pass  # the broker's probe reports it
            await asyncio.sleep(_PERIOD_SECONDS / 2)

    async def _create_state(self) -> bool:
        """Only in a new cluster. Gives whether there is now a stored state."""
        if not await asyncio.to_thread(has_archive, self._topics):
            await self._store.create()
        return await self._store.exists()  # another worker may have just begun both
