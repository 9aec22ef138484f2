"""The workers that are alive, as each last described itself in Redis."""

import asyncio
import logging
import time
from collections.abc import Mapping
from contextlib import suppress

import msgspec
from redis.exceptions import RedisError

from streams.config.freshness import FRESHNESS
from streams.engine.data_quality import INCOMPLETE, DataQualityIssue
from streams.runtime.store import Store

log = logging.getLogger(__name__)

_KEY = "workers"


class Member(msgspec.Struct, frozen=True):
    """One worker's description of itself."""

    seen: int  # by Redis's clock, since the workers' own may differ
    digests: dict[str, str]  # of its configuration in force, by top-level key
    reload_fault: str | None
    shards: list[int]
    coordinates: bool
    store_fault: str | None = None  # why its write of a step is refused, where smaller writes are not


class Membership:
    """One worker's entry, and what it last saw of the others'."""

    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name = store, name
        self.alive: dict[str, Member] = {}
        self.issues: list[DataQualityIssue] = []
        self._agreed_at = time.monotonic()

    async def sign_in(self, member: Member) -> bool:
        """Whether `issues` have changed."""
        store, key = self._store, self._store.key(_KEY)
        now, _ = await store.redis.time()
        await store.call(
            "HSET", key, self._name, msgspec.json.encode(msgspec.structs.replace(member, seen=now))
        )
        self.alive, gone = await members(store)
        if gone:
            await store.call("HDEL", key, *gone)
        was, self.issues = self.issues, reload_issues(self.alive)
        if (differs := mismatch(self.alive)) is None:
            self._agreed_at = time.monotonic()
        elif time.monotonic() - self._agreed_at >= FRESHNESS.config_mismatch_seconds:
            self.issues.append(differs)
            if differs not in was:
                log.warning("%s", differs.reason)
        return self.issues != was

    @property
    def store_faults(self) -> list[DataQualityIssue]:
        """What keeps another worker, as the coordinator, from storing events."""
        return [
            DataQualityIssue("store", member.store_fault, INCOMPLETE)
            for name, member in self.alive.items()
            if name != self._name and member.coordinates and member.store_fault
        ]

    async def sign_out(self) -> None:
        with suppress(RedisError, TimeoutError):
            await asyncio.wait_for(self._store.call("HDEL", self._store.key(_KEY), self._name), 1)


async def members(store: Store) -> tuple[dict[str, Member], list[str]]:
    """The workers that are alive, and the names of those that are not."""
    now, _ = await store.redis.time()
    records = await store.call("HGETALL", store.key(_KEY))
    known = {
        name.decode(): msgspec.json.decode(record, type=Member) for name, record in sorted(records.items())
    }
    alive = {name: member for name, member in known.items() if now - member.seen <= FRESHNESS.silence_seconds}
    return alive, [name for name in known if name not in alive]


def differing(*digests: Mapping[str, str]) -> list[str]:
    return [key for key in digests[0] if len({each.get(key) for each in digests}) > 1] if digests else []


def reload_issues(alive: Mapping[str, Member]) -> list[DataQualityIssue]:
    failed = {name: member.reload_fault for name, member in alive.items() if member.reload_fault}
    return [DataQualityIssue(f"reload/{name}", f"worker {name}: {why}") for name, why in failed.items()]


def mismatch(alive: Mapping[str, Member]) -> DataQualityIssue | None:
    keys = differing(*(member.digests for member in alive.values()))
    reason = (
        f"the workers' configurations differ in {', '.join(keys)}, and the coordinator's is in force; "
        "give them all one file"
    )
    return DataQualityIssue("mismatch", reason) if keys else None
