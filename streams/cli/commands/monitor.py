"""The commands that start a live monitor: `demo` and `run`."""

import logging
from contextlib import ExitStack
from enum import StrEnum
from functools import partial
from typing import Annotated

import typer

from streams.cli.options import Cluster, Config, Data, Json, MaybeBrokerUrl, MaybeRedisUrl, topics_of
from streams.errors import InputError
from streams.runtime import logs

app = typer.Typer()
log = logging.getLogger(__name__)

_DEMO_ADDRESS = "127.0.0.1:8080"
_DEMO_BANNER = "curvewatch demo: the market and the trades are simulated (seed {}). Ctrl-C stops it."


class LogFormat(StrEnum):
    """The values of `--log-format`."""

    JSON = "json"
    TEXT = "text"


@app.command()
def demo(
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="By default 127.0.0.1:8080, or a free port if that is busy."),
    ] = None,
    seed: Annotated[int, typer.Option(help="Seed of the simulation.")] = 1,
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None,
    url: Annotated[str | None, typer.Option(help="Feed the monitor there, instead of starting one.")] = None,
    broker: Annotated[str | None, typer.Option(metavar="URL", help="With --url: send through Kafka.")] = None,
    cluster: Cluster = "curvewatch",
) -> None:
    """Run the live monitor on a simulated market and book."""
    if (broker and not url) or (url and listen):
        raise InputError("--broker needs --url, where the results are read, and --url excludes --listen")
    logs.configure("text")
    if url is None:
        _serve_demo(listen, seed, seconds)
    else:
        _feed_demo(url, broker, cluster, seed, seconds)


@app.command()
def run(
    config: Config,
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to serve HTTP.")] = "127.0.0.1:8080",
    data: Data = None,
    broker: MaybeBrokerUrl = None,
    redis: MaybeRedisUrl = None,
    cluster: Cluster = "curvewatch",
    json: Json = False,
    log_format: Annotated[
        LogFormat | None, typer.Option(help="By default text on a terminal, else JSON.")
    ] = None,
) -> None:
    """Run the live monitor, embedded or as one worker of a cluster."""
    if (broker is None) != (redis is None) or (broker and data):
        raise InputError(
            "a worker needs both --broker and --redis, and no --data; the embedded monitor, neither"
        )
    logs.configure(log_format)
    import asyncio

    from threadpoolctl import threadpool_limits

    from pricing import loops
    from streams.cli.live_terminal import live_terminal
    from streams.cli.render.feed import print_output
    from streams.cli.terminal import Stdout
    from streams.cluster.addresses import RedisAddress
    from streams.cluster.worker import Worker
    from streams.runtime.embedded.service import Embedded
    from streams.runtime.outlet import Outlets
    from streams.runtime.reload import ConfigFile
    from streams.runtime.service import Listener, Service
    from streams.web import server

    addresses = (topics_of(broker, cluster), RedisAddress(redis)) if broker and redis else None
    config_file = ConfigFile(config)
    listener = server.listen(listen, has_users=bool(config_file.settings.config.users))
    url = server.url_of(listener)
    threadpool_limits(1)  # on matrices this small, more threads only add waiting

    async def main(stdout: Stdout, outlets: Outlets) -> None:
        show: Listener = stdout.json if json else partial(print_output, stdout.console)
        service: Service
        if addresses:
            service = Worker(config_file, show, *addresses, outlets)
            mode = f"as a worker of the cluster {cluster}"
        else:
            service = Embedded(config_file, show, data, outlets)
            mode = f"keeping state in {data}" if data else "keeping no state on exit; pass --data to keep it"
        async with service:
            log.info("listening on %s, %s", url, mode, extra={"url": url})
            if loops.compiled is None:
                log.info("large books will be slower, since curvewatch was installed with no C compiler")
            await server.serve(service, listener)
        log.info("stopped")

    with live_terminal() as terminal:
        asyncio.run(main(*terminal))


def _serve_demo(address: str | None, seed: int, seconds: float | None) -> None:
    """Start an embedded monitor, and play the demo's script to it."""
    import asyncio

    from threadpoolctl import threadpool_limits

    from streams.cli.live_terminal import live_terminal
    from streams.cli.render.feed import announce, print_output
    from streams.demo.script import CONFIG, DemoScript
    from streams.events.outputs import Order, Output
    from streams.runtime.embedded.service import Embedded
    from streams.runtime.reload import ConfigFile
    from streams.web.server import listen, serve, url_of

    try:
        listener = listen(address or _DEMO_ADDRESS, has_users=False)
    except InputError:
        if address is not None:
            raise
        listener = listen("127.0.0.1:0", has_users=False)
    config, url = ConfigFile(CONFIG), url_of(listener)
    threadpool_limits(1)

    async def main() -> None:
        def on_output(output: Output) -> None:
            print_output(out, output)
            if isinstance(output, Order):
                script.fill(output)

        service = Embedded(config, on_output, outlets=outlets)
        say = partial(announce, out)
        script = DemoScript(service.submit, service.report, say, seed, lambda: bool(service.watchers))
        async with service:
            out.print(_DEMO_BANNER.format(seed))
            out.print(f"Open the console at {url} (risk is at /risk, and metrics at /metrics)\n")
            await service.submit(b"")  # returns once it is ready
            await serve(service, listener, partial(script.play, seconds))

    with live_terminal() as (stdout, outlets):
        out = stdout.console
        asyncio.run(main())


def _feed_demo(url: str, broker: str | None, cluster: str, seed: int, seconds: float | None) -> None:
    """Play the demo's script to a monitor that is already running on the demo's configuration."""
    import asyncio

    import msgspec

    from streams.cli.live_terminal import live_terminal
    from streams.cli.render.feed import announce
    from streams.cluster.kafka.client import publisher
    from streams.demo.script import DemoScript
    from streams.events.report import RiskReport
    from streams.web.client import Client

    client, topics = Client(url), topics_of(broker, cluster) if broker else None
    with live_terminal() as (stdout, _), ExitStack() as exits:
        (out := stdout.console).print(_DEMO_BANNER.format(seed))
        publish = None if topics is None else exits.enter_context(publisher(topics))

        async def send(body: bytes) -> None:
            await asyncio.to_thread(publish or partial(client.call, "/events"), body)

        async def read() -> RiskReport:
            return msgspec.convert(await asyncio.to_thread(client.call, "/risk"), RiskReport)

        asyncio.run(DemoScript(send, read, partial(announce, out), seed).play(seconds))
