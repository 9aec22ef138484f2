"""The commands that run the live monitor."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import msgspec
from threadpoolctl import threadpool_limits

from pricing import loops
from streams.cli import feed
from streams.cli.terminal import Results
from streams.cluster.endpoints import RedisAddress
from streams.cluster.kafka.client import publisher
from streams.cluster.kafka.topics import Topics
from streams.cluster.worker import Worker
from streams.demo import script
from streams.errors import InputError
from streams.events.outputs import Order, Output
from streams.runtime.embedded.service import Embedded
from streams.runtime.reload import ConfigFile
from streams.runtime.service import Listener, Service
from streams.web.client import Client
from streams.web.server import listen, serve, url_of

log = logging.getLogger(__name__)

_DEMO_ADDRESS = "127.0.0.1:8080"


def run(path: Path, address: str, place: Path | tuple[Topics, RedisAddress] | None, json: bool) -> None:
    """`place` is where the state is kept: a folder, a cluster, or nowhere."""
    config = ConfigFile(path)
    listener, results = listen(address, has_users=bool(config.settings.config.users)), Results()
    threadpool_limits(1)  # on matrices this small, more threads only add waiting
    show: Listener = results.json if json else partial(feed.print_output, results.console)
    build: Callable[[], Service]
    if isinstance(place, tuple):
        build, kept = partial(Worker, config, show, *place), f"as a worker of the cluster {place[0].cluster}"
    else:
        build = partial(Embedded, config, show, place)
        kept = f"keeping state in {place}" if place else "keeping no state on exit; pass --data to keep it"

    async def main() -> None:
        async with build() as service:
            log.info("listening on %s, %s", url_of(listener), kept, extra={"url": url_of(listener)})
            if loops.compiled is None:
                log.info("large books will be slower, since curvewatch was installed with no C compiler")
            await serve(service, listener)
        log.info("stopped")

    asyncio.run(main())


def demo(address: str | None, seed: int, seconds: float | None) -> None:
    try:
        listener = listen(address or _DEMO_ADDRESS, has_users=False)
    except InputError:
        if address is not None:
            raise
        listener = listen("127.0.0.1:0", has_users=False)
    config, out, url = ConfigFile(script.CONFIG), Results().console, url_of(listener)
    threadpool_limits(1)

    async def main() -> None:
        def hear(output: Output) -> None:
            feed.print_output(out, output)
            if isinstance(output, Order):
                story.take(msgspec.to_builtins(output))

        service = Embedded(config, hear)
        story = script.Story(
            service.submit,
            service.report,
            partial(feed.announce, out),
            seed,
            lambda: bool(service.watchers),
        )
        async with service:
            out.print(
                f"curvewatch demo: the market and the trades are simulated (seed {seed}). Ctrl-C stops it."
            )
            out.print(f"Open the console at {url} (risk is at /risk, and metrics at /metrics)\n")
            await service.submit(b"")  # returns once it is ready
            await serve(service, listener, partial(story.play, seconds))

    asyncio.run(main())


def feed_demo(engine: Client, topics: Topics | None, seed: int, seconds: float | None) -> None:
    """The demo's story, told to a monitor that is already running on the demo's configuration."""
    out = Results().console
    out.print(f"curvewatch demo: the market and the trades are simulated (seed {seed}). Ctrl-C stops it.")
    with ExitStack() as exits:
        publish = None if topics is None else exits.enter_context(publisher(topics))

        async def send(body: bytes) -> None:
            await asyncio.to_thread(publish or partial(engine.call, "/events"), body)

        read = partial(asyncio.to_thread, engine.call, "/risk")
        asyncio.run(script.Story(send, read, partial(feed.announce, out), seed).play(seconds))
