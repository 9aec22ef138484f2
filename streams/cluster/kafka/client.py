"""Writing to and reading from a cluster's topics from outside, through kafka-python."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import msgspec
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from streams.cluster.kafka.topics import Topics
from streams.events.outputs import Output

log = logging.getLogger(__name__)

_REMEMBERED_IDS = 100_000
_outputs: msgspec.json.Decoder[Output] = msgspec.json.Decoder(Output)


@contextmanager
def publisher(topics: Topics) -> Iterator[Callable[[bytes], object]]:
    """A function that returns once all in-sync replicas have its message, which keeps messages in order."""
    topics.require("events")
    with topics.client(
        KafkaProducer, acks="all", max_block_ms=30_000, delivery_timeout_ms=60_000
    ) as producer:
        yield lambda message: producer.send(topics["events"], message, partition=0).get(90)


def follow(topics: Topics, role: str, *, from_start: bool, forever: bool) -> Iterator[Output]:
    """Yields a topic's outputs without repeats. It joins no group, so it disturbs no other reader."""
    topics.require(role)
    reset, seen = "earliest" if from_start else "latest", dict[str, None]()
    with topics.client(
        KafkaConsumer, enable_auto_commit=False, auto_offset_reset=reset, fetch_max_wait_ms=100
    ) as consumer:
        partition = TopicPartition(topics[role], 0)
        consumer.assign([partition])
        end = consumer.end_offsets([partition])[partition]
        while forever or consumer.position(partition) < end:
            for message in consumer.poll(500).get(partition, ()):
                try:
                    output = _outputs.decode(message.value or b"")
                except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
                    log.warning("%s offset %d is skipped: %s", partition.topic, message.offset, error)
                    continue
                if output.id not in seen:
                    seen[output.id] = None
                    yield output
                if len(seen) > _REMEMBERED_IDS:
                    del seen[next(iter(seen))]
