"""Files through the stages for a command, and the commands `risk` and `replay`. Each returns its status."""

import datetime
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from streams.batch import read_until, run_to_end
from streams.cli import csv_results, feed, risk_tables, tables
from streams.cli.options import Dates
from streams.cli.terminal import Reading, Results
from streams.errors import InputError
from streams.events.inputs import Entry
from streams.events.outputs import Rejection
from streams.files.config_file import load_settings
from streams.files.safe_csv import MARK, csv_lines
from streams.files.source import Source
from streams.pipeline.replay import Replay


class Job:
    def __init__(
        self,
        files: Sequence[Path],
        config: Path,
        date: str | None,
        dates: Dates | None,
        party: str | None,
        json: bool,
        csv: bool = False,
    ) -> None:
        if json and csv:
            raise InputError("give --json or --csv, not both")
        threadpool_limits(1)  # on matrices this small, more threads only add waiting
        self.settings = load_settings(config)
        self._sources = [Source(path) for path in files]
        self.reading = Reading(self._sources, None if dates is None else dates.value, party)
        self.json, self.csv = json, csv
        self._date = parse_date(date)
        self.results = Results()

    def risk(self, *, by_trade: bool, cross_gamma: bool) -> int:
        ended = self.run_to_end()
        document = ended.report(by_trade=by_trade, cross_gamma=cross_gamma)
        if self.json:
            self.results.json(document)
        elif self.csv:
            self.print_csv(csv_results.risk_rows(document))
        else:
            risk_tables.print_report(self.results.console, document)
        return 0 if ended.is_whole else 1

    def replay(self) -> int:
        if self.csv:
            return self._replay_as_csv()
        replay, out, seen = Replay(self.settings), self.results.console, Counter[str]()
        with self.reading as reading:
            for output in replay.run(self.read()):
                seen[type(output).__name__] += 1
                with reading.paused(out):
                    if not self.json:
                        feed.print_output(out, output)
                    elif isinstance(output, Rejection):
                        _say(f"rejected {output.source} line {output.line}: {output.reason}")
                    else:
                        self.results.json(output)
        if not self.json:
            document = replay.report()
            risk_tables.print_limits(out, document["limits"])
            out.print(
                f"\nEnded on {document['date'] or 'no date'}. Alerts: {seen['Alert']:,}. "
                f"Proposals: {seen['Proposal']:,}. Rejected: {seen['Rejection']:,}."
            )
        return status(replay, list_rejections=False)

    def print_csv(self, rows: Iterable[Sequence[object]]) -> None:
        out = self.results.console
        for number, line in enumerate(csv_lines(rows)):
            with self.reading.paused(out):
                out.file.write(line if number else MARK + line)
        out.file.flush()

    def _replay_as_csv(self) -> int:
        replay = Replay(self.settings)
        with self.reading:
            self.print_csv(csv_results.replay_rows(replay.run(self.read())))
        return status(replay, list_rejections=False)

    def run_to_end(self) -> Replay:
        with self.reading:
            return run_to_end(self.settings, self.read)

    def read(self) -> Iterator[Entry]:
        return read_until(self._sources, self.reading.from_the_start(self.settings), self._date)


def parse_date(date: str | None) -> datetime.date | None:
    try:
        return None if date is None else datetime.date.fromisoformat(date)
    except ValueError:
        raise InputError(f"--date {date!r} is not a date; write one like 2025-02-10") from None


def status(ended: Replay, *, list_rejections: bool) -> int:
    """Say on standard error what the results alone would not."""
    result = ended.result
    for item in result.step.rejections if list_rejections else ():
        _say(f"rejected {item.source} line {item.line}: {item.reason}")
    for reason, node in {
        reason: node for node, said in result.hierarchy.reasons.items() for reason in said
    }.items():
        _say(f"at the end, {node}: {reason}")
    return 0 if ended.is_whole else 1


def _say(message: str) -> None:
    print(tables.plain(message), file=sys.stderr)
