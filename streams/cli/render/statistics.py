"""A VaR backtest and the volatilities of quotes, as text tables and as CSV rows."""

from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.text import Text

from pricing.statistics.coverage import BASEL_DAYS
from streams.backtest.var_results import TrafficLight, VarBacktest
from streams.backtest.volatilities import Volatilities
from streams.cli.render.tables import Rows, fixed, money, percent, plain, print_notes, print_table
from streams.config.scenarios import LEAST_CHANGES

_ACROSS = 12  # columns of correlations in one table


def var_backtest_rows(found: VarBacktest) -> Rows:
    yield "method", "date", "next_date", "pnl", "var", "es", "exception"
    for method in found.methods:
        for day in found.days:
            figures = day.pnl, day.var[method], day.es[method]
            yield method, day.date, day.next_date, *figures, day.exceeds(method)


def print_var_backtest(out: Console, found: VarBacktest) -> None:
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
                _p_value(test["p_value"])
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
    print_notes(out, found.notes)


def _p_value(p_value: float) -> str:
    return "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def _light(light: TrafficLight) -> Text:
    return Text(f"{light.zone} ({light.exceptions})", light.zone)


def volatility_rows(found: Volatilities) -> Rows:
    yield "quote", "unit", *LEAST_CHANGES, *found.quotes
    for name, quote in found.quotes.items():
        yield name, quote.unit, *quote.daily.values(), *found.correlation[name].values()


def print_volatilities(out: Console, found: Volatilities) -> None:
    out.print(f"Volatilities for the day after {found.date}, from {found.changes:,} daily changes")
    rows = (
        [
            name,
            quote.unit,
            *(fixed(size, 2) for size in quote.daily.values()),
            fixed(quote.annual[found.estimator], 1),
            *(fixed((quote.garch or {}).get(key), 3) for key in ("alpha", "beta")),
        ]
        for name, quote in found.quotes.items()
    )
    headings = ["quote", "unit", *LEAST_CHANGES, f"{found.estimator}, a year", "alpha", "beta"]
    print_table(out, "Standard deviation of a day's change", headings, rows, left=2)
    headings = ["quote", *(f"{n} ({each.share:.1%})" for n, each in enumerate(found.components, 1))]
    rows = ([name, *(fixed(each.loadings[name], 3) for each in found.components)] for name in found.quotes)
    print_table(out, "Principal components, with their shares of the variance", headings, rows, left=1)
    names = list(found.quotes)
    for first in range(0, len(names), _ACROSS):
        across = names[first : first + _ACROSS]
        rows = (
            [f"{n} {name}", *(fixed(found.correlation[name][other], 2) for other in across)]
            for n, name in enumerate(names[first:], first + 1)
        )
        numbers = map(str, range(first + 1, first + len(across) + 1))
        print_table(out, f"Correlations, by {found.estimator}", ["quote", *numbers], rows, left=1)
    print_notes(out, found.notes)
