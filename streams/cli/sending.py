"""The `send` command: files to a running monitor."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import msgspec

from streams.cli.tables import plain
from streams.cli.terminal import Reading
from streams.cluster.kafka.client import publisher
from streams.cluster.kafka.topics import MESSAGE_BYTES, Topics
from streams.config.settings import Settings
from streams.events.inputs import Entry, Unreadable
from streams.files.closes import as_closes
from streams.files.layout import DateOrder
from streams.files.merge import read_files
from streams.files.source import Source
from streams.web.client import Client


def send(
    files: Sequence[Path],
    to: Client | Topics,
    settings: Settings | None,
    dates: DateOrder | None,
    party: str | None,
    *,
    history: bool,
) -> int:
    sources, sending = [Source(path) for path in files], _Sending()
    with Reading(sources, dates, party) as reading:
        options = reading.from_the_start(settings)._replace(only_book=None)  # the monitor may have limits
        read = read_files(sources, options)
        messages = sending.pack(as_closes(read) if history else read)
        if isinstance(to, Topics):
            with publisher(to) as publish:
                for message, _ in messages:
                    publish(message)
        else:
            for message, entries in messages:
                for rejection in to.call("/events", message)["rejected"]:
                    if not isinstance((entry := entries[rejection["line"] - 1]).item, Unreadable):
                        sending.sent -= 1
                        sending.refuse(entry, rejection["reason"])
    unseen = (
        " Anything that the monitor rejects is in `curvewatch tail rejected`."
        if isinstance(to, Topics)
        else ""
    )
    print(f"Sent: {sending.sent:,}. Rejected: {sending.rejected:,}.{unseen}")
    return 1 if sending.rejected else 0


class _Sending:
    def __init__(self) -> None:
        self.sent = self.rejected = 0

    def refuse(self, entry: Entry, reason: str) -> None:
        self.rejected += 1
        print(plain(f"rejected {entry.source} line {entry.line}: {reason}"), file=sys.stderr)

    def pack(self, entries: Iterable[Entry]) -> Iterator[tuple[bytes, list[Entry]]]:
        """Many events to a message. A broken trade goes too, so that the monitor marks its book."""
        message, packed = bytearray(), list[Entry]()
        for entry in entries:
            if isinstance(item := entry.item, Unreadable):
                self.refuse(entry, item.reason)
                if item.trade is None and item.book is None and not item.any_book:
                    continue
                line = item.line()
            else:
                self.sent += 1
                line = msgspec.json.encode(item)
            if len(message) + len(line) >= MESSAGE_BYTES and packed:
                yield bytes(message), packed
                message, packed = bytearray(), []
            message += line + b"\n"
            packed.append(entry)
        if packed:
            yield bytes(message), packed
