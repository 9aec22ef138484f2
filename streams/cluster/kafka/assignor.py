"""Which worker coordinates and which holds each shard: evenly, and moving as few as it can."""

import time
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import msgspec
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata

from streams.cluster.kafka.topics import Topics


class Share(msgspec.Struct):
    """One worker's work. Of two that claim the same, as after a pause, the later `dealt` has it."""

    dealt: int = 0
    coordinates: bool = False
    shards: list[int] = []


def deal(held: Mapping[str, Share], shards: Collection[int], now: int) -> dict[str, Share]:
    """By worker. None has two shards more than another, and none has fewer than the coordinator."""
    by_age = sorted(held, key=lambda worker: (held[worker].dealt, worker))
    holders = {shard: worker for worker in by_age for shard in held[worker].shards}
    kept = {worker: [shard for shard in sorted(shards) if holders.get(shard) == worker] for worker in by_age}
    busiest = sorted(kept, key=lambda worker: -len(kept[worker]))
    coordinator = next((worker for worker in reversed(by_age) if held[worker].coordinates), busiest[-1])
    busiest.remove(coordinator)
    each, left_over = divmod(len(shards), len(held))
    due = {worker: each + (place < left_over) for place, worker in enumerate([*busiest, coordinator])}
    kept = {worker: kept[worker][:count] for worker, count in due.items()}
    free = sorted(set(shards).difference(*kept.values()))
    for worker, count in due.items():
        kept[worker] += [free.pop() for _ in range(count - len(kept[worker]))]
    dealt = max(now, held[by_age[-1]].dealt + 1)  # the workers' clocks may differ
    return {worker: Share(dealt, worker == coordinator, sorted(kept[worker])) for worker in held}


class Assignor:
    """aiokafka's partition assignor. Its own ones count the events as a shard, and so deal unevenly."""

    name = "curvewatch"

    def __init__(self, topics: Topics) -> None:
        self._events, self._steps = topics["events"], topics["steps"]
        self._share = msgspec.json.encode(Share())

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(0, sorted(topics), self._share)

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        """The group's leader runs this for all. A topic that is gone has no partitions."""
        events, steps = (cluster.partitions_for_topic(name) or () for name in (self._events, self._steps))
        held = {worker: msgspec.json.decode(its.user_data, type=Share) for worker, its in members.items()}
        assignments = {}
        for worker, share in deal(held, steps, round(time.time())).items():
            partitions = {
                self._events: sorted(events) if share.coordinates else [],
                self._steps: share.shards,
            }
            given = [(topic, numbers) for topic, numbers in partitions.items() if numbers]
            assignments[worker] = ConsumerProtocolMemberAssignment(0, given, msgspec.json.encode(share))
        return assignments

    def on_assignment(self, assignment: Any) -> None:
        self._share = assignment.user_data or msgspec.json.encode(Share())
