"""The backtest of VaR and the volatilities of quotes, as tables, JSON, CSV and a picture."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import Any, get_args

from msgspec.structs import replace
from rich.console import Console
from rich.text import Text

from pricing.statistics.coverage import BASEL_DAYS
from streams.backtest.var import backtest_var
from streams.backtest.var_results import Light, VarBacktest
from streams.backtest.volatilities import Volatilities, volatilities
from streams.cli.offline import Job
from streams.cli.tables import money, percent, plain, print_table
from streams.config.scenarios import LEAST_CHANGES, VarConfig, VarMethod
from streams.config.settings import Settings
from streams.plots.canvas import check_writable
from streams.plots.var_backtest import draw

_Rows = Iterable[Sequence[object]]
_ACROSS = 12  # columns of correlations in one table


def chosen(settings: Settings, methods: Sequence[str], estimator: str | None) -> Settings:
    """With these in its `[var]`, and without what would only take time."""
    given = settings.config.var
    first, *rest = methods or (given.methods if given else get_args(VarMethod))
    keys: dict[str, Any] = {"method": first, "also": tuple(rest)} | (
        {"estimator": estimator} if estimator else {}
    )
    var = replace(given or VarConfig(), **keys)
    return Settings(replace(settings.config, var=var, stress=(), limits=(), hedges=()))


def var_backtest(
    job: Job, settings: Settings, node: str | None, span: tuple[date | None, date | None], plot: Path | None
) -> int:
    if plot is not None:
        check_writable(plot)
    with job.reading:
        found = backtest_var(settings, job.read(), node and settings.book_path(node), *span)
    _show(job, found, _days(found), lambda out: _print_backtest(out, found))
    if plot is not None:
        draw(found, plot)
    return 0 if found.whole else 1


def volatility(job: Job, settings: Settings) -> int:
    with job.reading:
        found = volatilities(settings, job.read())
    _show(job, found, _quotes(found), lambda out: _print_volatilities(out, found))
    return 0 if found.whole else 1


def _show(job: Job, found: VarBacktest | Volatilities, rows: _Rows, text: Callable[[Console], None]) -> None:
    out = job.results.console
    if job.json:
        job.results.json(found)
    elif job.csv:
        job.print_csv(rows)
        for note in found.notes:
            print(plain(note), file=sys.stderr)
    else:
        text(out)
        if found.notes:
            out.print(Text("\nNotes", "bold"))
            out.print("\n".join(f"  {plain(note)}" for note in found.notes))


def _days(found: VarBacktest) -> Iterator[Sequence[object]]:
    yield "method", "date", "next_date", "pnl", "var", "es", "exception"
    for method in found.methods:
        for day in found.days:
            yield (
                method,
                day.date,
                day.next_date,
                day.pnl,
                day.var[method],
                day.es[method],
                day.exceeds(method),
            )


def _print_backtest(out: Console, found: VarBacktest) -> None:
    estimator = "" if list(found.methods) == ["historical"] else f", with {found.estimator} volatilities"
    out.print(plain(f"{found.title}: {len(found.days):,} days, in {found.currency}{estimator}"))
    headings = ["method", "mean VaR", "exceptions", "expected", "rate", "Kupiec", "independence", "both"]
    tests = (
        [
            method,
            money(each.mean_var),
            f"{each.exceptions:,}",
            f"{each.expected:,.1f}",
            f"{each.exceptions / each.days:.2%}",
            *(
                _chance(test["p_value"])
                for test in (each.kupiec, each.independence, each.conditional_coverage)
            ),
        ]
        for method, each in found.methods.items()
    )
    print_table(out, "Exceptions", headings, tests, left=1)
    out.print("The last three are p-values, of Kupiec's test and Christoffersen's two. Under 0.05 rejects.")
    lights: Iterable[Sequence[str | Text]] = (
        [method, _light(each.traffic_light), _light(each.worst_light), *map(percent, each.zones.values())]
        for method, each in found.methods.items()
    )
    title = f"Basel traffic light, over runs of {next(iter(found.methods.values())).traffic_light.days} days"
    print_table(out, title, ["method", "last", "worst", "green", "yellow", "red"], lights, left=3)
    if len(found.days) < BASEL_DAYS:
        out.print(f"The zones are meant for {BASEL_DAYS} days. With fewer, a poor VaR can pass every test.")


def _chance(p_value: float) -> str:
    return "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def _light(light: Light) -> Text:
    return Text(f"{light.zone} ({light.exceptions})", light.zone)


def _quotes(found: Volatilities) -> Iterator[Sequence[object]]:
    yield "quote", "unit", *LEAST_CHANGES, *found.quotes
    for name, quote in found.quotes.items():
        yield name, quote.unit, *quote.daily.values(), *found.correlation[name].values()


def _print_volatilities(out: Console, found: Volatilities) -> None:
    out.print(f"Volatilities for the day after {found.date}, from {found.changes:,} daily changes")
    rows = (
        [
            name,
            quote.unit,
            *(_figure(size, 2) for size in quote.daily.values()),
            _figure(quote.annual[found.estimator], 1),
            *(_figure((quote.garch or {}).get(key), 3) for key in ("alpha", "beta")),
        ]
        for name, quote in found.quotes.items()
    )
    headings = ["quote", "unit", *LEAST_CHANGES, f"{found.estimator}, a year", "alpha", "beta"]
    print_table(out, "Standard deviation of a day's change", headings, rows, left=2)
    headings = ["quote", *(f"{n} ({each.share:.1%})" for n, each in enumerate(found.components, 1))]
    rows = ([name, *(_figure(each.loadings[name], 3) for each in found.components)] for name in found.quotes)
    print_table(out, "Principal components, with their shares of the variance", headings, rows, left=1)
    names = list(found.quotes)
    for first in range(0, len(names), _ACROSS):
        across = names[first : first + _ACROSS]
        rows = (
            [f"{n} {name}", *(_figure(found.correlation[name][other], 2) for other in across)]
            for n, name in enumerate(names[first:], first + 1)
        )
        numbers = map(str, range(first + 1, first + len(across) + 1))
        print_table(out, f"Correlations, by {found.estimator}", ["quote", *numbers], rows, left=1)


def _figure(value: float | None, places: int) -> str:
    return "-" if value is None else f"{round(value, places) + 0.0:.{places}f}"
