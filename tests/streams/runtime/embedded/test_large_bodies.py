"""A large body holds up nobody else while it is decoded, and no probe while it is applied."""

import asyncio
import threading

import pytest

from streams.runtime import coordinator
from streams.runtime.embedded import service
from streams.runtime.pacing import LARGE_BYTES
from streams.runtime.reload import ConfigFile
from tests.support.events import CURVES, lines, market, swap, tick

QUOTE = "UST.PAR.2Y"
LARGE = lines([tick(QUOTE, 0.0421)] * 2000)


@pytest.mark.system
def test_others_are_served_while_it_is_decoded_and_its_own_sender_keeps_its_order(tmp_path, monkeypatch):
    decode, begun, go_on = service.decode_lines, threading.Event(), threading.Event()

    def held_up(body, *where, **options):
        if len(body) > LARGE_BYTES:
            begun.set()
            assert go_on.wait(30), "nothing else was served meanwhile"
        yield from decode(body, *where, **options)

    async def send():
        async with service.Embedded(ConfigFile(config), lambda _: None) as monitor:
            await monitor.submit(lines(market()))
            large = asyncio.create_task(monitor.submit(LARGE))
            await asyncio.to_thread(begun.wait, 30)
            small = await monitor.submit(lines([swap("T", 1)]))
            assert (small.accepted, await monitor.issues(), large.done()) == (1, [], False)
            go_on.set()
            assert (await large).accepted == 2000

            await monitor.post(lines([tick(QUOTE, 0.0422)]))
            await monitor.post(LARGE)
            await monitor.submit(lines([tick(QUOTE, 0.0423)]))
            return await monitor.report()

    (config := tmp_path / "config.toml").write_text(CURVES)
    monkeypatch.setattr(service, "decode_lines", held_up)
    report = asyncio.run(send())
    assert (report.curves["UST"].quotes[QUOTE].value, report.counts.ticks) == (0.0423, 4009)


@pytest.mark.system
def test_the_loop_has_turns_while_it_is_applied(tmp_path, monkeypatch):
    async def trades_seen():
        async with service.Embedded(ConfigFile(config), lambda _: None) as monitor:
            await monitor.submit(lines(market()))
            large, seen = (
                asyncio.create_task(monitor.submit(lines(swap(f"T{n}", 1) for n in range(600)))),
                set(),
            )
            while not large.done():
                seen.add(len(monitor._session.coordinator.engine.trades))
                await asyncio.sleep(0)
            return seen

    (config := tmp_path / "config.toml").write_text(CURVES)
    monkeypatch.setattr(coordinator, "_LONGEST_HOLD_SECONDS", 0)
    assert asyncio.run(trades_seen()) > {0, 600}
