"""The report as the leader leaves it in Redis, from which any worker answers for the whole."""

import msgspec

from streams.events.report import RiskReport
from streams.runtime.store import Store

REPORT, ALIVE = "report", "alive"


class LeaderHeartbeat(msgspec.Struct):
    """The leader's backlog. It lives in Redis only as long as the coordinator keeps completing steps."""

    backlog_events: int
    backlog_seconds: float
    silent_shards: list[int]


class SharedResult:
    """A worker's copy of the result. The last `report` read is all there is to show while Redis is away."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.report: RiskReport | None = None
        self.heartbeat: LeaderHeartbeat | None = None
        self._newest: tuple[bytes | None, int] = None, 0  # the owner and serial of the last write seen

    async def refresh(self, *, with_report: bool) -> bool:
        """Whether there is a result, and a coordinator that stands by it."""
        store, alive, (seen_owner, seen) = self._store, None, self._newest
        try:
            async with store.redis.pipeline(transaction=False) as pipe:
                pipe.get(store.key(ALIVE))
                (pipe.get if with_report else pipe.exists)(store.key(REPORT))
                pipe.hmget(store.key("meta"), "owner", "serial")
                alive, found, (owner, serial) = await pipe.execute()
            if owner == seen_owner and int(serial or 0) < seen:
                alive = None  # Redis has lost writes, so both are from before them
            else:
                self._newest = owner, int(serial or 0)
        finally:
            self.heartbeat = None if alive is None else msgspec.json.decode(alive, type=LeaderHeartbeat)
        if with_report and found:
            self.report = msgspec.json.decode(found, type=RiskReport)
        return bool(alive and found)
