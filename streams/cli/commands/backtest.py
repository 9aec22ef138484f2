"""The `backtest` command."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

from streams.cli.options import Config, DateOrder, Files, Json, LastClose, Party, Plot, parse_date, parse_keys
from streams.errors import InputError
from streams.plots.canvas import check_writable

app = typer.Typer()


@app.command()
def backtest(
    files: Files,
    config: Config,
    node: Annotated[str | None, typer.Option(help="By default the one node that has a hedge.")] = None,
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="NAME",
            help="none, duration, duration-daily, key-rate, key-rate-daily, control or delta. "
            "Repeat it for several; by default all that apply.",
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="POLICY.KEY=VALUE", help="Any key of a policy's method, in TOML."),
    ] = None,
    trade: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Leave every other trade out, as to replicate one option."),
    ] = None,
    first: Annotated[
        str | None, typer.Option("--from", metavar="YYYY-MM-DD", help="The first close to hedge at.")
    ] = None,
    last: LastClose = None,
    plot: Plot = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print each policy's closes as CSV.")] = False,
    dates: DateOrder = None,
    party: Party = None,
    json: Json = False,
) -> None:
    """Replay history under each hedging policy, and compare P&L, cost and breaches."""
    from streams.backtest.runner import backtest_hedging
    from streams.backtest.selection import BacktestRequest
    from streams.cli.batch_job import BatchJob
    from streams.cli.render.backtest import backtest_notes, backtest_rows, print_backtest
    from streams.plots.backtest import draw

    keys = keys_by_policy(settings or [])
    request = BacktestRequest(
        node, policies or (), keys, trade, parse_date("--from", first), parse_date("--to", last)
    )
    job = BatchJob(files, config, None, dates, party, json, csv)
    if plot is not None:
        check_writable(plot)
    with job.inputs:
        found = backtest_hedging(job.settings, job.read, request)
    job.show(found, print_backtest, backtest_rows, backtest_notes(found))
    if plot is not None:
        draw(found, plot)
    raise typer.Exit(0 if found.whole else 1)


def keys_by_policy(given: Sequence[str]) -> dict[str, dict[str, Any]]:
    """The values of `--set POLICY.KEY=VALUE` options."""
    keys: dict[str, dict[str, Any]] = {}
    for text in given:
        policy, dot, setting = text.partition(".")
        if "=" in policy or not dot or "=" not in setting:
            raise InputError(f"--set {text!r} is not POLICY.KEY=VALUE; write one like delta.every=5")
        keys.setdefault(policy.strip(), {}).update(parse_keys([setting]))
    return keys
