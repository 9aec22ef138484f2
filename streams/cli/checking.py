"""The `check` command, on a running monitor or on files. Its status is 0 only if the trades are allowed."""

from collections.abc import Sequence
from pathlib import Path

import msgspec
from rich.text import Text

from streams.cli.offline import Job
from streams.cli.options import Dates
from streams.cli.tables import plain, print_before_and_after
from streams.cli.terminal import Reading, Results
from streams.config.settings import Settings
from streams.engine.pre_trade import PreTradeChecker, Verdict, read_ticket
from streams.errors import InputError
from streams.events.inputs import Entry, Unreadable
from streams.events.workflow import Refusal
from streams.files.config_file import load_settings
from streams.files.merge import read_files
from streams.files.source import Source
from streams.web.client import Client


def on_files(files: Sequence[Path], job: Job, dates: Dates | None, party: str | None) -> int:
    entries, ended = _read(files, job.settings, dates, party), job.run_to_end()
    try:
        verdict = PreTradeChecker().check(ended.result, read_ticket(entries, ended.engine.trades))
    except Refusal as refusal:
        raise InputError(str(refusal)) from None
    return _show(verdict, job.results, job.json)


def on_monitor(
    files: Sequence[Path], url: str, config: Path | None, dates: Dates | None, party: str | None, json: bool
) -> int:
    entries = _read(files, None if config is None else load_settings(config), dates, party)
    lines = (
        e.item.line() if isinstance(e.item, Unreadable) else msgspec.json.encode(e.item) for e in entries
    )
    verdict = msgspec.convert(Client(url).call("/check", b"\n".join(lines)), Verdict)
    for item in verdict.rejected:  # say where it is in the file, not in the request
        entry = entries[item["line"] - 1]
        item |= {"source": entry.source, "line": entry.line}
        item["reason"] = entry.item.reason if isinstance(entry.item, Unreadable) else item["reason"]
    return _show(verdict, Results(), json)


def _read(
    files: Sequence[Path], settings: Settings | None, dates: Dates | None, party: str | None
) -> list[Entry]:
    sources = [Source(path) for path in files]
    with Reading(sources, None if dates is None else dates.value, party) as reading:
        return list(read_files(sources, reading.from_the_start(settings)))


def _show(verdict: Verdict, results: Results, json: bool) -> int:
    if json:
        results.json(verdict)
        return int(not verdict.allowed)
    out = results.console
    out.print(Text("Allowed.", "bold green") if verdict.allowed else Text("Not allowed.", "bold red"))
    for line in (
        *verdict.reasons,
        *(f"{item['source']} line {item['line']}: {item['reason']}" for item in verdict.rejected),
    ):
        out.print(f"  {plain(line)}")
    if verdict.largest is not None:
        sizes = "".join(
            f"\n  {plain(size.id)}: {size.field} {size.size:,.0f}" for size in verdict.largest.trades
        )
        fits = f"The most that fits is {verdict.largest.fraction:.2%} of it:{sizes}"
        out.print(fits if verdict.largest.fraction > 1e-6 else "No part of it fits.")
    print_before_and_after(out, verdict.before, verdict.after)
    return int(not verdict.allowed)
