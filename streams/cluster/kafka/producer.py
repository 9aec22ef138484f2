"""A worker's one Kafka producer. Every write waits for all in-sync replicas."""

import asyncio
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from streams.cluster.kafka.topics import BrokerError, Topics


class Outgoing(NamedTuple):
    """A message for the topic of this role."""

    role: str
    value: bytes | None
    key: bytes | None = None
    headers: Sequence[tuple[str, bytes]] = ()


class Producer:
    """Sends to the topics. It is not idempotent, which not every broker offers, so readers drop repeats."""

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._client: Any = None

    async def connect(self) -> None:
        client = AIOKafkaProducer(**self._topics.broker.options(), acks="all", request_timeout_ms=10_000)
        try:
            await client.start()
        except (KafkaError, OSError) as error:
            await client.stop()
            raise BrokerError(f"the broker at {self._topics.broker.url} failed ({error})") from None
        await self.close()
        self._client = client

    async def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            with suppress(TimeoutError, KafkaError):
                await asyncio.wait_for(client.stop(), 1)

    async def send(self, messages: Iterable[Outgoing]) -> list[int]:
        """Sends the messages in order, and gives their offsets once the broker has them all."""
        if (client := self._client) is None:
            raise BrokerError("the broker has not been reached yet")
        sent = []
        try:
            for role, value, key, headers in messages:
                sent.append(await client.send(self._topics[role], value, key, 0, headers=list(headers)))
                sent[-1].add_done_callback(_disregard)
            return [stored.offset for stored in await asyncio.gather(*map(asyncio.shield, sent))]
        except KafkaError as error:
            raise BrokerError(f"the broker did not take a message ({error!r})") from None

    async def offer(self, role: str, by_partition: Mapping[int, bytes], until: float) -> None:
        """Sends each partition its message, waiting no longer than `until`. A failure is not told."""
        if (client := self._client) is None:
            return
        sent = []
        with suppress(TimeoutError):
            async with asyncio.timeout(until - time.monotonic()):
                for partition, value in by_partition.items():
                    with suppress(KafkaError, AssertionError):  # it asserts on a partition it does not know
                        sent.append(await client.send(self._topics[role], value, partition=partition))
                        sent[-1].add_done_callback(_disregard)
                if sent:
                    await asyncio.wait(sent)


def _disregard(sent: "asyncio.Future[object]") -> None:
    if not sent.cancelled():
        sent.exception()
