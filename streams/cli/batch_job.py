"""What the commands on files share: the configuration, the replay of the files, and the output format."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from rich.console import Console
from threadpoolctl import threadpool_limits

from streams.batch import read_until, run_to_end
from streams.cli.options import DateOrderName, parse_date
from streams.cli.render.tables import Rows
from streams.cli.terminal import InputFiles, Stdout, print_stderr
from streams.errors import InputError
from streams.events.inputs import Entry
from streams.files.config_file import load_settings
from streams.files.safe_csv import MARK, csv_lines
from streams.pipeline.replay import Replay

Result = TypeVar("Result")


class BatchJob:
    """One run of a command on files, made from the flags that such commands have in common."""

    def __init__(
        self,
        files: Sequence[Path],
        config: Path,
        date: str | None,
        dates: DateOrderName | None,
        party: str | None,
        json: bool,
        csv: bool = False,
    ) -> None:
        if json and csv:
            raise InputError("give --json or --csv, not both")
        threadpool_limits(1)  # on matrices this small, more threads only add waiting
        self.settings = load_settings(config)
        self.inputs = InputFiles(files, dates, party)
        self._json, self._csv = json, csv
        self._date = parse_date("--date", date)
        self.stdout = Stdout()

    def read(self) -> Iterator[Entry]:
        return read_until(self.inputs.sources, self.inputs.restart(self.settings), self._date)

    def run_to_end(self) -> Replay:
        with self.inputs:
            return run_to_end(self.settings, self.read)

    def show(
        self,
        result: Result,
        print_text: Callable[[Console, Result], None],
        csv_rows: Callable[[Result], Rows] | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        """Print a result as JSON, CSV or text. CSV has no room for `notes`, so they go to standard error."""
        if self._json:
            self.stdout.json(result)
        elif self._csv and csv_rows:
            self.print_csv(csv_rows(result))
            for note in notes:
                print_stderr(note)
        else:
            print_text(self.stdout.console, result)

    def print_csv(self, rows: Rows) -> None:
        out = self.stdout.console
        for number, line in enumerate(csv_lines(rows)):
            with self.inputs.paused(out):
                out.file.write(line if number else MARK + line)
        out.file.flush()


def exit_status(ended: Replay, *, list_rejections: bool) -> int:
    """0 if everything was read and valued, or else 1. What is amiss is said on standard error."""
    result = ended.result
    for item in result.step.rejections if list_rejections else ():
        print_stderr(f"rejected {item.source} line {item.line}: {item.reason}")
    for reason, node in {
        reason: node for node, said in result.hierarchy.reasons.items() for reason in said
    }.items():
        print_stderr(f"at the end, {node}: {reason}")
    return 0 if ended.is_whole else 1
