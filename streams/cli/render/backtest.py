"""A hedging backtest as text tables and as CSV rows."""

from rich.console import Console

from streams.backtest.results import Backtest, PolicyDay
from streams.cli.render.tables import Rows, money, plain, print_notes, print_table


def backtest_rows(found: Backtest) -> Rows:
    fields = [field for field in PolicyDay.__struct_fields__ if field != "trades"]
    yield "policy", *fields
    for name, outcome in found.policies.items():
        yield from ((name, *(getattr(day, field) for field in fields)) for day in outcome.days)


def print_backtest(out: Console, found: Backtest) -> None:
    funding = f", funded on {' and '.join(found.funded_on)}" if found.funded_on else ""
    out.print(
        plain(
            f"Backtest of {found.node} over {found.closes:,} closes from {found.first} to {found.last}, "
            f"in {found.currency}{funding}"
        )
    )
    headings = ["policy", "daily P&L volatility", "total P&L", "worst day", "cost", "tickets"]
    headings += ["in breach before", "in breach after", "unknown"]
    rows = (
        [
            name,
            *map(money, (each.volatility, each.pnl, each.worst_day, each.cost, each.tickets)),
            *(_closes_of(count, found) for count in (each.breach_before, each.breach_after, each.unknown)),
        ]
        for name, each in found.policies.items()
    )
    print_table(out, "Policies", headings, rows, left=1)
    out.print("P&L is after cost. Breaches are closes, before and after that close's hedge.")
    replications = (
        [
            each.trade,
            str(each.first),
            str(each.last),
            *map(money, (each.premium, each.premium_interest, each.hedge_cost, each.net)),
        ]
        for outcome in found.policies.values()
        for each in outcome.replications
    )
    headings = ["option", "from", "to", "premium", "its interest", "hedge cost", "net"]
    print_table(out, "Delta replication", headings, replications, left=3)
    print_notes(out, backtest_notes(found))


def _closes_of(count: int | None, found: Backtest) -> str:
    return money(count) + (f" ({count / found.closes:.1%})" if count else "")


def backtest_notes(found: Backtest) -> list[str]:
    return [*found.notes, *(f"{name} is left out; {why}" for name, why in found.left_out.items())]
