"""Long work on the event loop, cut into slices so that ticks are taken between them."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterable
from typing import TypeVar

from streams.events.decoding import decode_lines
from streams.events.inputs import Entry

_Item = TypeVar("_Item")

_SLICE_SECONDS, _LONGEST_SLICE_SECONDS = 0.002, 0.05
_PAUSE_SECONDS = 0.001  # not 0, since a tick needs many turns of the loop
LARGE_BYTES = 64 << 10  # input beyond this may take more than a slice to decode


async def pause() -> None:
    await asyncio.sleep(_PAUSE_SECONDS)


async def paced(items: Iterable[_Item]) -> AsyncIterator[_Item]:
    """A slice lasts as long as the pause before it did, so a busy loop still gives the work half its time."""
    until = time.monotonic() + _SLICE_SECONDS
    for item in items:
        yield item
        if (paused := time.monotonic()) > until:
            await pause()
            now = time.monotonic()
            until = now + min(max(now - paused, _SLICE_SECONDS), _LONGEST_SLICE_SECONDS)


async def gathered(items: Callable[[], Iterable[_Item]]) -> list[_Item]:
    """All that `items` gives, worked out in a thread, since even one item may be long in coming.

    The thread pauses as `paced` does. Otherwise the loop would wait for the interpreter at every turn.
    """
    is_wanted = True

    def gather() -> list[_Item]:
        found, until = [], time.monotonic() + _SLICE_SECONDS
        for item in items():
            found.append(item)
            if time.monotonic() > until:
                if not is_wanted:
                    break
                time.sleep(_PAUSE_SECONDS)
                until = time.monotonic() + _SLICE_SECONDS
        return found

    try:
        return await asyncio.to_thread(gather)
    finally:
        is_wanted = False


async def decoded(body: bytes) -> list[Entry]:
    """A request's events. A large body is decoded in a thread."""
    if len(body) > LARGE_BYTES:
        return await gathered(lambda: decode_lines(body, "request"))
    return list(decode_lines(body, "request"))
