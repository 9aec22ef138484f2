"""The Faust application and its two agents: intake, which decodes input, and books, which answers steps."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from pathlib import Path
from typing import Any

import faust
import mode
from faust.types import ChannelT, StreamT
from faust.types.tuples import Message

from pricing.instruments.option import Option
from pricing.market.market import Market
from pricing.risk.columns import Columns
from pricing.risk.position import Position
from streams.engine.shard import Shard, ShardRisk
from streams.runtime.workers.side_work import SideWork

_LIGHT_CHANGES = 200

# Takes a channel's value, and the Kafka message that carried it if there was one.
Handler = Callable[[Any, Message | None], Awaitable[None]]


class LocalApp(faust.App):
    """Faust with in-memory channels and no broker."""

    logger = logging.getLogger("faust.app")

    class BootStrategy(faust.App.BootStrategy):  # type: ignore[misc,valid-type]
        enable_kafka = False


def app_options(scratch: Path) -> dict[str, Any]:
    return {
        "datadir": scratch / "faust",
        "store": "memory://",
        "web_enabled": False,
        # The default restarts a failed agent past the event that it failed on.
        "agent_supervisor": mode.CrashingSupervisor,
    }


def add_agent(
    app: faust.App, name: str, channel: ChannelT[Any], handle: Handler, on_error: Callable[[Exception], None]
) -> None:
    async def agent(stream: StreamT[Any]) -> None:
        async for value in stream:
            try:
                await handle(value, stream.current_event.message if stream.current_event else None)
            except Exception as error:
                on_error(error)
                raise

    app.agent(channel, name=name)(agent)


async def answer_step(
    shard: Shard,
    market: Market,
    columns: Columns,
    changes: Mapping[str, Position | None],
    side_work: SideWork,
    theta: bool = True,
) -> ShardRisk:
    """A step that may be long runs in a thread, so that probes and heartbeats go on."""
    books_options = (
        position is not None and isinstance(position.instrument, Option) for position in changes.values()
    )
    if len(changes) > _LIGHT_CHANGES or market.context is not shard.book.context or any(books_options):
        answer = await asyncio.to_thread(shard.apply, market, columns, changes)
    else:
        answer = shard.apply(market, columns, changes, theta=theta)
    side_work.run_trees(shard, market, columns)
    return answer
