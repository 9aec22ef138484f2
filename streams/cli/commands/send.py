"""The `send` command."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streams.cli.options import Cluster, DateOrder, Files, MaybeBrokerUrl, Party, topics_of
from streams.errors import InputError
from streams.runtime import logs

if TYPE_CHECKING:
    from streams.events.inputs import Entry

app = typer.Typer()


@app.command()
def send(
    files: Files,
    url: Annotated[
        str | None, typer.Option(help="The monitor's HTTP address. CURVEWATCH_TOKEN signs in.")
    ] = None,
    broker: MaybeBrokerUrl = None,
    cluster: Cluster = "curvewatch",
    config: Annotated[
        Path | None, typer.Option("--config", "-c", help="The TOML configuration, for its [files] table.")
    ] = None,
    history: Annotated[
        bool, typer.Option("--history", help="Send past days as closes, leaving the date and market alone.")
    ] = False,
    dates: DateOrder = None,
    party: Party = None,
) -> None:
    """Publish files to a running monitor."""
    from streams.cli.terminal import InputFiles
    from streams.cluster.kafka.client import publisher
    from streams.events.inputs import Unreadable
    from streams.files.closes import as_closes
    from streams.files.config_file import load_settings
    from streams.files.merge import read_files
    from streams.web.client import Client

    if (url is None) == (broker is None):
        raise InputError("give either --url or --broker")
    logs.configure("text")
    settings = None if config is None else load_settings(config)
    to, packer = Client(url) if url is not None else topics_of(str(broker), cluster), _Packer()
    with InputFiles(files, dates, party) as inputs:
        options = inputs.restart(settings)._replace(only_book=None)  # the monitor may have limits
        read = read_files(inputs.sources, options)
        messages = packer.pack(as_closes(read) if history else read)
        if isinstance(to, Client):
            for message, entries in messages:
                for rejection in to.call("/events", message)["rejected"]:
                    if not isinstance((entry := entries[rejection["line"] - 1]).item, Unreadable):
                        packer.sent -= 1
                        packer.reject(entry, rejection["reason"])
        else:
            with publisher(to) as publish:
                for message, _ in messages:
                    publish(message)
    unseen = "" if broker is None else " Anything that the monitor rejects is in `curvewatch tail rejected`."
    print(f"Sent: {packer.sent:,}. Rejected: {packer.rejected:,}.{unseen}")
    raise typer.Exit(1 if packer.rejected else 0)


class _Packer:
    """Packs events into messages, and counts those sent and those rejected."""

    def __init__(self) -> None:
        self.sent = self.rejected = 0

    def reject(self, entry: "Entry", reason: str) -> None:
        from streams.cli.terminal import print_stderr

        self.rejected += 1
        print_stderr(f"rejected {entry.source} line {entry.line}: {reason}")

    def pack(self, entries: Iterable["Entry"]) -> Iterator[tuple[bytes, list["Entry"]]]:
        """Each message with its entries. What may be a trade goes too, so that the monitor holds its book."""
        from streams.cluster.kafka.topics import MESSAGE_BYTES
        from streams.events.decoding import MOST_PASSED_ON, encode
        from streams.events.inputs import Unreadable

        message, packed, faults = bytearray(), list["Entry"](), 0
        for entry in entries:
            if isinstance(item := entry.item, Unreadable):
                self.reject(entry, item.reason)
                if not item.may_be_a_trade:
                    continue
            else:
                self.sent += 1
            line = encode(entry)
            if (len(message) + len(line) >= MESSAGE_BYTES or faults == MOST_PASSED_ON) and packed:
                yield bytes(message), packed
                message, packed, faults = bytearray(), [], 0
            message += line + b"\n"
            packed.append(entry)
            faults += isinstance(item, Unreadable)
        if packed:
            yield bytes(message), packed
