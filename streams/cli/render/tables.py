"""Text tables and their cells. Users' own words are never read as markup, and no figure is cut short."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from streams.config.measures import decimals_of
from streams.events.outputs import LimitRow

Rows = Iterable[Sequence[object]]  # of a CSV file, the header first

_STYLES = {
    "ok": "green",
    "warning": "yellow",
    "stale": "yellow",
    "breach": "bold red",
    "problem": "bold red",
    "unknown": "magenta",
    "incomplete": "magenta",
    "unpriced": "magenta",
}


def plain(text: str) -> str:
    """The text with its control characters escaped, so that users' words cannot drive a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def fixed(value: float | None, places: int, separator: str = "") -> str:
    """A figure to this many decimal places, never as minus zero."""
    return "-" if value is None else f"{round(value, places) + 0.0:{separator}.{places}f}"


def money(value: float | None, measure: str = "pv") -> str:
    return fixed(value, decimals_of(measure), ",")


def percent(value: float | None) -> str:
    return "-" if value is None else f"{value:.1%}"


def state(name: str) -> Text:
    return Text(name.upper() if name == "breach" else name, _STYLES.get(name, ""))


def limit_name(name: str, bucket: str | None) -> str:
    return plain(name if bucket is None else f"{name} {bucket}")


def print_table(
    out: Console, title: str, headings: Sequence[str], rows: Iterable[Sequence[str | Text]], left: int
) -> None:
    """Print a table, unless it has no rows. The first `left` columns are text, and the rest figures."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for n, heading in enumerate(headings):
        table.add_column(Text(plain(heading)), justify="left" if n < left else "right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(plain(cell)) if isinstance(cell, str) else cell for cell in row))
    if table.row_count:
        out.print(Text(f"\n{plain(title)}", "bold"))
        out.print(table)


def print_notes(out: Console, notes: Sequence[str]) -> None:
    if notes:
        out.print(Text("\nNotes", "bold"))
        out.print("\n".join(f"  {plain(note)}" for note in notes))


def print_finding(out: Console, level: str, subject: str, message: str) -> None:
    """A line of the report of `doctor`."""
    out.print(Text.assemble((f"{level:9}", _STYLES[level]), f"{subject:15}", plain(message)))


def print_before_and_after(out: Console, before: Sequence[LimitRow], after: Sequence[LimitRow]) -> None:
    def cells(row: LimitRow) -> list[str | Text]:
        return [money(row.value, row.measure), percent(row.utilisation), state(row.state)]

    rows = (
        [limit_name(was.id, was.bucket), was.node, *cells(was), *cells(then)]
        for was, then in zip(before, after, strict=True)
    )
    print_table(
        out, "Limits", ["limit", "node", "before", "used", "state", "after", "used", "state"], rows, 2
    )
