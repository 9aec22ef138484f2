"""The cluster's topics, and their administration through kafka-python."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource
from kafka.errors import KafkaError, TopicAlreadyExistsError

from streams.cluster.addresses import Broker
from streams.config.schema import ClusterConfig
from streams.errors import InputError

# Half of what a broker takes by default, which leaves room for framing.
MESSAGE_BYTES = 512 << 10
BATCH_BYTES = 1_048_588  # Kafka's default, which each topic is given in case this broker's is lower

_DAY_MS = 86_400_000
_KEPT_A_WEEK = {"cleanup.policy": "delete", "retention.ms": str(7 * _DAY_MS)}
_KEPT_A_MONTH = {"cleanup.policy": "delete", "retention.ms": str(31 * _DAY_MS)}
# The open segment is never compacted, and by default stays open for a week.
_COMPACTED = {"cleanup.policy": "compact", "segment.ms": "3600000"}
SETTINGS = {
    "events": _KEPT_A_WEEK | {"message.timestamp.type": "LogAppendTime"},
    "steps": {"cleanup.policy": "delete", "retention.ms": "600000", "segment.ms": "600000"},
    "state": _COMPACTED,
    "risk": _COMPACTED,
    "alerts": _KEPT_A_MONTH,
    "proposals": _KEPT_A_MONTH,
    "orders": _KEPT_A_MONTH,
    "rejected": _KEPT_A_MONTH,
}


class BrokerError(InputError):
    """The broker could not be reached, or refused. It may pass."""


class Topics:
    """A cluster's topics by role. All but `steps` have one partition, since their order matters."""

    def __init__(self, broker: Broker, cluster: str) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9.-]{0,99}", cluster):
            raise InputError(
                f"--cluster {cluster!r} cannot name topics; use letters, digits, dots and hyphens"
            )
        self.broker = broker
        self.cluster = cluster

    def __getitem__(self, role: str) -> str:
        return f"{self.cluster}.{role}"

    @contextmanager
    def client(self, kind: type, **options: Any) -> Iterator[Any]:
        """A kafka-python client. Whatever it raises says where the broker is and what to check."""
        try:
            timeouts = {"bootstrap_timeout_ms": 5000, "request_timeout_ms": 10_000}
            client = kind(**self.broker.options(), **timeouts | options)
            try:
                yield client
            finally:
                client.close()
        except BrokenPipeError:
            raise
        except (KafkaError, OSError) as error:
            raise BrokerError(
                f"the broker at {self.broker.url} failed ({error}); check its address, its TLS and SASL "
                "settings, and that this user may use the topics"
            ) from None

    def partitions(self, admin: Any) -> dict[str, list[dict[str, Any]]]:
        """By role, for the topics that exist."""
        listed = set(admin.list_topics())
        roles = {self[role]: role for role in SETTINGS if self[role] in listed}
        described = admin.describe_topics(list(roles)) if roles else []
        return {roles[topic["name"]]: topic["partitions"] for topic in described if topic["partitions"]}

    def ensure(self, config: ClusterConfig) -> int:
        """Create those that are missing, and give the number of shards."""
        with self.client(KafkaAdminClient) as admin:
            missing = SETTINGS.keys() - self.partitions(admin).keys()
            replicas = config.replication_factor or min(3, len(admin.describe_cluster()["brokers"]))
            # With three replicas, an acknowledged write is on two, and one broker may still be down.
            shared = {"min.insync.replicas": str(max(replicas - 1, 1)), "max.message.bytes": str(BATCH_BYTES)}
            for role in sorted(missing):
                topic = {
                    "num_partitions": config.shards if role == "steps" else 1,
                    "replication_factor": replicas,
                    "configs": SETTINGS[role] | shared,
                }
                with suppress(TopicAlreadyExistsError):  # another worker is starting too
                    admin.create_topics({self[role]: topic}, wait_for_metadata=True)
            found = self.partitions(admin)
        if len(found) < len(SETTINGS):
            raise BrokerError("the topics are still being created")
        for role in ("events", "state"):
            if len(found[role]) != 1:
                raise InputError(self.order_fault(role, len(found[role])))
        return len(found["steps"])

    def settings(self, admin: Any, roles: Collection[str]) -> dict[str, dict[str, str]]:
        """By role. kafka-python drops the error for a topic that this user may not look at: it has none."""
        resources = [ConfigResource("topic", self[role]) for role in roles]
        described = admin.describe_configs(resources, config_filter="all").get("topic", {}) if roles else {}
        return {
            role: {key: entry["value"] for key, entry in described.get(self[role], {}).items()}
            for role in roles
        }

    def policy_faults(self) -> list[str]:
        """A broker that creates a deleted topic again by itself gives it the wrong clean-up policy."""
        with self.client(KafkaAdminClient) as admin, suppress(KafkaError):
            found = self.settings(admin, ("events", "state"))
            return list(filter(None, map(self.policy_fault, found, found.values())))
        return []

    def policy_fault(self, role: str, settings: dict[str, str]) -> str | None:
        wanted = SETTINGS[role]["cleanup.policy"]
        if settings.get("cleanup.policy", wanted) == wanted:
            return None
        return f"topic {self[role]} would lose records; set its cleanup.policy to {wanted}"

    def require(self, role: str) -> None:
        """A broker might otherwise create the topic by itself, with the wrong settings."""
        with self.client(KafkaAdminClient) as admin:
            if role not in self.partitions(admin):
                raise InputError(f"there is no topic {self[role]}; start a worker first, or check --cluster")

    def order_fault(self, role: str, partitions: int) -> str:
        return (
            f"topic {self[role]} has {partitions} partitions, so its order is lost; "
            "create it again with one, or choose another --cluster"
        )
