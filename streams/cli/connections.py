"""What the live commands start with, imported only when it is asked for."""

from typing import TYPE_CHECKING

from streams.cli.options import LogFormat

if TYPE_CHECKING:
    from streams.cluster.endpoints import RedisAddress
    from streams.cluster.kafka.topics import Topics


def topics_of(broker: str, cluster: str) -> "Topics":
    from streams.cluster import endpoints
    from streams.cluster.kafka import topics

    return topics.Topics(endpoints.Broker(broker), cluster)


def redis_at(url: str) -> "RedisAddress":
    from streams.cluster.endpoints import RedisAddress

    return RedisAddress(url)


def start_logs(style: LogFormat | None) -> None:
    from streams.runtime import logs

    logs.configure(style)
