"""The commands that look after a running monitor: tail, doctor, export and rebuild."""

import asyncio
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from redis.exceptions import RedisError
from rich.text import Text

from streams.cli import feed
from streams.cli.tables import plain
from streams.cli.terminal import Results
from streams.cluster import doctor as checks
from streams.cluster.endpoints import RedisAddress
from streams.cluster.kafka.archive import read_archive, refill
from streams.cluster.kafka.client import follow
from streams.cluster.kafka.topics import Topics
from streams.engine.state import Stored
from streams.errors import InputError
from streams.events.outputs import Alert
from streams.files.config_file import load_settings
from streams.runtime.embedded.redis_server import stored_in
from streams.runtime.export import export_lines
from streams.runtime.secrets import redact
from streams.runtime.store import Damaged, Emptied, Store, check_whole

_STYLES = {"ok": "green", "warning": "yellow", "problem": "bold red"}


def tail(topics: Topics, role: str, *, from_start: bool, forever: bool, json: bool) -> None:
    results = Results()
    for output in follow(topics, role, from_start=from_start, forever=forever):
        if json:
            results.json(output)
        elif isinstance(output, Alert):
            feed.print_alert(results.console, output)
        else:
            feed.print_output(results.console, output)


def doctor(config: Path, topics: Topics | None, redis: RedisAddress | None, cluster: str) -> int:
    try:
        settings = load_settings(config)
        findings = list(checks.check_settings(settings))
    except InputError as error:
        settings, findings = None, [checks.Finding("problem", "configuration", str(error))]
    broker = [] if topics is None else list(checks.check_broker(topics))
    findings += broker
    if redis is not None:
        archive = (
            topics
            if topics is not None and any(f.message.startswith(topics["state"]) for f in broker)
            else None
        )
        findings += asyncio.run(checks.check_redis(redis, cluster, settings, archive))
    out = Results().console
    for level, subject, message in findings:
        out.print(Text.assemble((f"{level:9}", _STYLES[level]), f"{subject:15}", plain(redact(message))))
    return 1 if any(finding.level == "problem" for finding in findings) else 0


def export(source: Path | RedisAddress, cluster: str) -> None:
    async def read() -> Stored:
        async with stored_in(source) if isinstance(source, Path) else _store_at(source, cluster) as store:
            await store.exists()
            try:
                check_whole(tables := await store.read())
                return tables
            except Damaged as error:
                raise InputError(f"the stored state is damaged: {error}; restore or rebuild it") from None
            except Emptied:
                raise InputError("there is no stored state there; check the address and --cluster") from None

    sys.stdout.buffer.writelines(line + b"\n" for line in export_lines(asyncio.run(read())))


def rebuild(topics: Topics, redis: RedisAddress) -> None:
    async def fill() -> Stored:
        async with _store_at(redis, topics.cluster) as store:
            if await store.exists():
                raise InputError(
                    f"{redis.url} already holds this cluster's state; rebuild fills only an empty one"
                )
            tables = await asyncio.to_thread(read_archive, topics)
            if not tables:
                raise InputError(
                    f"{topics['state']} is empty, so there is nothing to rebuild from; check --cluster"
                )
            await refill(store, tables)
            return tables

    trades = len(asyncio.run(fill()).get("trades", {}))
    print(f"Restored {trades:,} trades and cancels. The workers now read on from {topics['events']}.")


@asynccontextmanager
async def _store_at(redis: RedisAddress, cluster: str) -> AsyncIterator[Store]:
    store = Store(redis.connect(), cluster)
    try:
        yield store
    except RedisError as error:
        raise InputError(f"{redis.url} failed ({error}); `curvewatch doctor` says what to fix") from None
    finally:
        await store.redis.aclose()
