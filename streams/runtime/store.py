"""The stored state in Redis: a hash for each table, written by one fenced owner at a time."""

import re
import secrets
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any, Protocol

from redis.asyncio import ConnectionPool, Redis

from streams.engine.state import Change, Stored
from streams.errors import InputError
from streams.events.inputs import Unreadable

FORMAT = 2

_MARKET = (
    "counts",
    "clock",
    "quotes",
    "last_good",
    "book_close",
    "since_booked",
    "left_quotes",
    "stamps",
    "close_doubts",
)
_TRADES = ("trades", "exercises", "beaten")
_BOOKS = (*_TRADES, "fixings", "rejected", "limits", "closes", "opening", "increases")
_EPISODES = ("breaches", "orders", "days", "audit")
WORKFLOW = (*_EPISODES, "configured", "peaks", "utilisation")  # no figure depends on these
_OTHERS = ("notices", "position", "sizes", "proposals", "dismissed", "rules", "feeds", "seen_books")
TABLES = (*_MARKET, *_BOOKS, *_OTHERS, *WORKFLOW)
# The loss of one of these would pass for a true state, so their sizes are stored too.
COUNTED = (*_BOOKS, *_EPISODES)
RedisCommand = Sequence[str | bytes | int]

# Runs the commands only for the current owner, and only after the write that it made last. A retry of one
# that was applied changes nothing; a gap shows that Redis has lost writes. Redis does not undo a script that
# fails half way, so the format moves first and the serial last, and a retry then runs it all again.
_COMMIT = f"""
local owner, serial, format = unpack(redis.call('HMGET', KEYS[1], 'owner', 'serial', 'format'))
if owner ~= ARGV[1] then return 0 end
if serial == ARGV[3] then return 1 end
if serial ~= ARGV[2] then return 0 end
if format ~= '{FORMAT}' then redis.call('HSET', KEYS[1], 'format', '{FORMAT}') end
local at = 4
while at <= #ARGV do
    local last = at + tonumber(ARGV[at])
    redis.call(unpack(ARGV, at + 1, last))
    at = last + 1
end
redis.call('HSET', KEYS[1], 'serial', ARGV[3])
return 1
"""
_CLAIM = """
if redis.call('EXISTS', KEYS[1]) == 0 then return false end
redis.call('HSET', KEYS[1], 'owner', ARGV[1])
return redis.call('HGET', KEYS[1], 'serial')
"""
PAGE = 5000  # rows read in one command, so that Redis is never held up for long
_FIELDS_AT_ONCE = 1000  # Lua unpacks at most about 8,000 values
NO_ROOM = re.compile("No space left|quota exceeded|File too large", re.IGNORECASE)  # as the system says it
ROOM_FAULTS = _MEMORY_FULL, _DISK_FULL, _DISK_FAILS = (
    "Redis is full, having reached its maxmemory; raise that, or free some of its memory",
    "Redis's disk is full; free some space on it",
    "Redis cannot write to its disk, which may be full; read its log, and free some space",
)


class Superseded(Exception):
    """Another owner has taken over, or Redis no longer holds what was last written."""


class Emptied(Exception):
    """Redis holds no state where there should be one."""


class Damaged(Emptied):
    """Part of the state is gone, as when Redis evicts a key."""


class Witness(Protocol):
    """Keeps, outside Redis, the serial number of the last write that Redis took."""

    serial: int

    def note(self, serial: int) -> None: ...


class _ReadOnce(dict[str, bytes]):
    """A table that drops each record once read, so a large book is never in memory both raw and decoded."""

    def items(self) -> Iterator[tuple[str, bytes]]:  # type: ignore[override]
        while self:
            yield self.popitem()


class Store:
    """One monitor's keys in Redis."""

    def __init__(self, redis: Redis, name: str = "curvewatch") -> None:
        self.redis = redis
        self._name = name

    def key(self, part: str) -> str:
        return f"{self._name}:{part}"

    async def exists(self) -> bool:
        """Whether there is a stored state. Raises if this version does not know its format."""
        stored = await self.call("HGET", self.key("meta"), "format")
        check_format(int(stored or 0))
        return stored is not None

    async def serial(self) -> int:
        """The number of the last write that Redis holds."""
        return int(await self.call("HGET", self.key("meta"), "serial") or 0)

    def lack_of_room(self, error: Exception) -> str | None:
        """The cause and the remedy, if that is why Redis failed."""
        return lack_of_room(error)

    async def create(self) -> None:
        async with self.redis.pipeline(transaction=True) as pipe:
            pipe.hsetnx(self.key("meta"), "format", FORMAT)
            pipe.hsetnx(self.key("meta"), "serial", 0)
            await pipe.execute()

    async def read(self, tables: Sequence[str] = TABLES) -> dict[str, dict[str, bytes]]:
        """The tables as they stood at one moment."""
        async with self.redis.pipeline(transaction=True) as pipe:
            pipe.exists(self.key("meta"))
            for table in tables:
                pipe.hgetall(self.key(table))
            exists, *found = await pipe.execute()
        if not exists:
            raise Emptied
        return {
            table: {key.decode(): record for key, record in rows.items()}
            for table, rows in zip(tables, found, strict=True)
        }

    async def read_as_owner(self) -> dict[str, dict[str, bytes]]:
        """Nobody else writes, so the trades can come in pages, which hold nothing up for long."""
        trades = _ReadOnce()
        async for page in self.pages("trades"):
            trades.update(page)
        return await self.read([table for table in TABLES if table != "trades"]) | {"trades": trades}

    async def pages(self, table: str, pattern: str = "*") -> AsyncIterator[dict[str, bytes]]:
        name, cursor = self.key(table), None
        while cursor != 0:
            cursor, page = await self.call("HSCAN", name, cursor or 0, "MATCH", pattern, "COUNT", PAGE)
            yield {key.decode(): record for key, record in page.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets a connection of its own."""
        pool = self.redis.connection_pool
        plain = {
            name: value
            for name, value in pool.connection_kwargs.items()
            if isinstance(value, str | int | float)
        }
        return _reconnected, (pool.connection_class, plain, self._name)

    async def claim(self, witness: Witness | None = None) -> "Writer":
        """Become the one owner. Whatever a predecessor writes from now on is refused."""
        owner = secrets.token_hex(8)
        serial = await self.call("EVAL", _CLAIM, 1, self.key("meta"), owner) if await self.exists() else None
        if serial is None:
            raise Emptied
        return Writer(self, owner, int(serial), witness)

    async def call(self, *command: str | bytes | int | float) -> Any:
        return await self.redis.execute_command(*command)  # type: ignore[no-untyped-call]

    def commands(self, changes: Iterable[Change]) -> list[RedisCommand]:
        fields: defaultdict[tuple[str, str], list[str | bytes]] = defaultdict(list)
        for table, key, record in changes:
            if record is None:
                fields["HDEL", table].append(key)
            else:
                fields["HSET", table] += key, record
        return [
            (verb, self.key(table), *given[at : at + _FIELDS_AT_ONCE])
            for (verb, table), given in fields.items()
            for at in range(0, len(given), _FIELDS_AT_ONCE)
        ]


class Writer:
    """The owner's right to write, which ends when another claims it."""

    def __init__(self, store: Store, owner: str, serial: int, witness: Witness | None) -> None:
        self.owner = owner
        self.serial = serial
        self._store, self._witness = store, witness

    @property
    def acknowledged(self) -> int:
        """The last write that was acknowledged. If Redis has lost any, it is above `serial`."""
        return max(self.serial, self._witness.serial if self._witness else 0)

    async def commit(self, commands: Sequence[RedisCommand]) -> None:
        """All or nothing, and safe to repeat after an error. With no commands it only checks the fence."""
        # A lost write's number is never used again, so no copy from before a loss can pass for a later one.
        store, serial = self._store, self.acknowledged + 1 if commands else self.serial
        flat = [part for command in commands for part in (len(command), *command)]
        if not await store.call(
            "EVAL", _COMMIT, 1, store.key("meta"), self.owner, self.serial, serial, *flat
        ):
            raise Superseded
        self.serial = serial
        if commands and self._witness is not None:
            self._witness.note(serial)

    async def is_owner(self) -> bool:
        return bool(await self._store.call("HGET", self._store.key("meta"), "owner") == self.owner.encode())


def _reconnected(kind: type, options: dict[str, Any], name: str) -> Store:
    return Store(Redis.from_pool(ConnectionPool(connection_class=kind, **options)), name)


def lack_of_room(error: Exception) -> str | None:
    """The cause and the remedy, if Redis has refused a write for want of memory or disk."""
    said = str(error)
    if "used memory > 'maxmemory'" in said:
        return _MEMORY_FULL
    if "MISCONF" in said:  # of a snapshot, Redis does not say why
        return _DISK_FULL if NO_ROOM.search(said) else _DISK_FAILS
    return None


def lost_writes(held: int, acknowledged: int, since: datetime | None = None) -> Unreadable:
    """Stands for the writes after `held`, which may have been for any book."""
    when = f" from {since.isoformat(timespec='seconds')} on" if since else ""
    reason = (
        f"the stored state has lost writes that were acknowledged{when}, as when its append-only file is cut "
        "short or replaced by an older copy, so trades and people's actions may be missing; send the trades "
        "again, then dismiss this"
    )
    return Unreadable(reason, f"the state ends at write {held}, not {acknowledged}", any_book=True)


def check_whole(tables: Stored, unread: Sequence[str] = ()) -> None:
    for table, size in tables.get("sizes", {}).items():
        if table not in unread and len(tables.get(table, ())) != int(size):
            raise Damaged(f"{table} holds {len(tables.get(table, ())):,} records of {int(size):,}")


def check_format(stored: int) -> None:
    if stored > FORMAT:
        raise InputError(
            f"the stored state is in format {stored}, and this curvewatch reads up to {FORMAT}; "
            "upgrade curvewatch, or restore a backup from before the upgrade. Nothing was changed"
        )
