"""The latest result as the coordinator leaves it in Redis, from which any worker answers for the whole."""

import msgspec

from streams.engine.report import Report
from streams.runtime.store import Store

REPORT, ALIVE = "report", "alive"


class LeaderHeartbeat(msgspec.Struct):
    """Lives in Redis only as long as the coordinator keeps completing steps."""

    backlog_events: int
    backlog_seconds: float
    silent_shards: list[int]


class SharedResult:
    """`document` is the last one read, which is all there is to show while Redis is away."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.document: Report | None = None
        self.standing: LeaderHeartbeat | None = None

    async def refresh(self, *, with_document: bool) -> bool:
        """Whether there is a result, and a coordinator that stands by it."""
        store, alive = self._store, None
        try:
            async with store.redis.pipeline(transaction=False) as pipe:
                pipe.get(store.key(ALIVE))
                (pipe.get if with_document else pipe.exists)(store.key(REPORT))
                alive, found = await pipe.execute()
        finally:
            self.standing = None if alive is None else msgspec.json.decode(alive, type=LeaderHeartbeat)
        if with_document and found:
            self.document = msgspec.json.decode(found)
        return bool(alive and found)
