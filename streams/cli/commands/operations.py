"""The commands of the engineer on call: `tail`, `doctor`, `export`, `rebuild`, `token` and `schema`."""

import re
import secrets
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from enum import StrEnum
from hashlib import sha256
from json import dumps
from typing import TYPE_CHECKING, Annotated

import typer

from streams.cli.options import (
    BrokerUrl,
    Cluster,
    Config,
    Data,
    Json,
    MaybeBrokerUrl,
    MaybeRedisUrl,
    RedisUrl,
    topics_of,
)
from streams.errors import InputError
from streams.runtime import logs
from streams.runtime.secrets import redact

if TYPE_CHECKING:
    from streams.cluster.addresses import RedisAddress
    from streams.engine.state import Stored
    from streams.runtime.store import Store

app = typer.Typer()


class RoleName(StrEnum):
    """The values of `--role`."""

    VIEWER = "viewer"
    TRADER = "trader"
    RISK = "risk"
    FEED = "feed"


class OutputTopic(StrEnum):
    """The topics that `tail` prints."""

    ALERTS = "alerts"
    PROPOSALS = "proposals"
    ORDERS = "orders"
    REJECTED = "rejected"


class SchemaName(StrEnum):
    """What has a JSON Schema: each topic's events, and the result."""

    EVENTS = "events"
    ALERTS = "alerts"
    PROPOSALS = "proposals"
    ORDERS = "orders"
    REJECTED = "rejected"
    RISK = "risk"
    RESULT = "result"


@app.command()
def tail(
    topic: OutputTopic,
    broker: BrokerUrl,
    cluster: Cluster = "curvewatch",
    new: Annotated[bool, typer.Option("--new", help="Skip what the topic already holds.")] = False,
    follow: Annotated[bool, typer.Option(help="Wait for more.")] = True,
    json: Json = False,
) -> None:
    """Print a cluster's alerts, proposals, orders or rejected events."""
    from streams.cli.render import feed
    from streams.cli.terminal import Stdout
    from streams.cluster.kafka import client
    from streams.events.outputs import Alert

    logs.configure("text")
    topics, stdout = topics_of(broker, cluster), Stdout()
    for output in client.follow(topics, topic.value, from_start=not new, forever=follow):
        if json:
            stdout.json(output)
        elif isinstance(output, Alert):
            feed.print_alert(stdout.console, output)
        else:
            feed.print_output(stdout.console, output)


@app.command()
def doctor(
    config: Config,
    broker: MaybeBrokerUrl = None,
    redis: MaybeRedisUrl = None,
    cluster: Cluster = "curvewatch",
) -> None:
    """Check the configuration, broker, topics and Redis, and say what to fix."""
    import asyncio

    from streams.cli.render.tables import print_finding
    from streams.cli.terminal import Stdout
    from streams.cluster import doctor as checks
    from streams.cluster.addresses import RedisAddress
    from streams.files.config_file import load_settings

    logs.configure("text")
    topics, address = topics_of(broker, cluster) if broker else None, RedisAddress(redis) if redis else None
    try:
        settings = load_settings(config)
        findings = list(checks.check_settings(settings))
    except InputError as error:
        settings, findings = None, [checks.Finding("problem", "configuration", str(error))]
    archive = None
    if topics is not None:
        findings += (of_broker := list(checks.check_broker(topics)))
        archive = topics if any(each.message.startswith(topics["state"]) for each in of_broker) else None
    if address is not None:
        findings += asyncio.run(checks.check_redis(address, cluster, settings, archive))
    out = Stdout().console
    for level, subject, message in findings:
        print_finding(out, level, subject, redact(message))
    raise typer.Exit(1 if any(finding.level == "problem" for finding in findings) else 0)


@app.command()
def export(data: Data = None, redis: MaybeRedisUrl = None, cluster: Cluster = "curvewatch") -> None:
    """Print the stored state as events that `replay` and `send` accept."""
    import asyncio

    from streams.cli.terminal import print_stderr
    from streams.cluster.addresses import RedisAddress
    from streams.runtime.embedded.marker import Marker
    from streams.runtime.embedded.redis_server import stored_in
    from streams.runtime.export import export_lines
    from streams.runtime.store import Damaged, Emptied, check_whole, lost_writes

    if (data is None) == (redis is None):
        raise InputError("give either --data or --redis")

    async def read() -> tuple["Stored", int]:
        async with stored_in(data) if data else _store_at(RedisAddress(str(redis)), cluster) as store:
            await store.exists()
            try:
                held = await store.serial()
                check_whole(tables := await store.read())
                return tables, held
            except Damaged as error:
                raise InputError(f"the stored state is damaged: {error}; restore or rebuild it") from None
            except Emptied:
                raise InputError("there is no stored state there; check the address and --cluster") from None

    acknowledged = Marker(data).serial if data else 0  # first, since a running monitor moves both on
    tables, held = asyncio.run(read())
    lines, lost = list(export_lines(tables)), lost_writes(held, acknowledged) if held < acknowledged else None
    if lost is not None:
        lines.insert(-1, lost.line())  # after the trades whose books it holds, and before the `day`
    sys.stdout.buffer.writelines(line + b"\n" for line in lines)
    if lost is not None:
        print_stderr(f"curvewatch: {data}: the export holds this rejection: {lost.reason}")
        raise typer.Exit(1)


@app.command()
def rebuild(broker: BrokerUrl, redis: RedisUrl, cluster: Cluster = "curvewatch") -> None:
    """Fill an emptied Redis again from the cluster's topics."""
    import asyncio

    from streams.cluster.addresses import RedisAddress
    from streams.cluster.kafka.archive import read_archive, refill

    logs.configure("text")
    topics, address = topics_of(broker, cluster), RedisAddress(redis)

    async def fill() -> "Stored":
        async with _store_at(address, cluster) as store:
            if await store.exists():
                raise InputError(
                    f"{address.url} already holds this cluster's state; rebuild fills only an empty one"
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
async def _store_at(redis: "RedisAddress", cluster: str) -> AsyncIterator["Store"]:
    from redis.exceptions import RedisError

    from streams.runtime.store import Store

    store = Store(redis.connect(), cluster)
    try:
        yield store
    except RedisError as error:
        cause = store.lack_of_room(error) or error
        raise InputError(f"{redis.url} failed ({cause}); `curvewatch doctor` says what to fix") from None
    finally:
        await store.redis.aclose()


@app.command()
def token(
    name: Annotated[str, typer.Argument(help="The user's name.")],
    role: Annotated[RoleName, typer.Option()],
    nodes: Annotated[
        list[str] | None, typer.Option("--node", help="Confine them to this node. Repeatable.")
    ] = None,
) -> None:
    """Make a user's token, and the lines that admit it to the configuration."""
    made = secrets.token_urlsafe(32)
    print(f"The token, which is stored nowhere: {made}", file=sys.stderr)
    key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else dumps(name, ensure_ascii=False)
    print(f'\n[users.{key}]\nrole = "{role.value}"\ntoken_sha256 = "{sha256(made.encode()).hexdigest()}"')
    if nodes:
        print(f"nodes = {dumps(nodes, ensure_ascii=False)}")


@app.command()
def schema(topic: SchemaName) -> None:
    """Print the JSON Schema of a topic's events, or of the result."""
    from streams.events.schemas import schema_of

    print(dumps(schema_of(topic.value), indent=2))
