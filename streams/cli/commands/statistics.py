"""The `var-backtest` and `volatility` commands."""

from collections.abc import Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from streams.cli.options import Config, Date, DateOrder, Files, Json, LastClose, Party, Plot, parse_date
from streams.plots.canvas import check_writable

if TYPE_CHECKING:
    from streams.config.settings import Settings

app = typer.Typer()


class VarMethodName(StrEnum):
    """The values of `--method`."""

    HISTORICAL = "historical"
    SCALED = "scaled"
    COVARIANCE = "covariance"
    MONTE_CARLO = "monte-carlo"


class EstimatorName(StrEnum):
    """The values of `--estimator`."""

    ROLLING = "rolling"
    EWMA = "ewma"
    GARCH = "garch"
    PCA_GARCH = "pca-garch"


Estimator = Annotated[EstimatorName | None, typer.Option(help="In place of the one in [var].")]


@app.command()
def var_backtest(
    files: Files,
    config: Config,
    node: Annotated[str | None, typer.Option(help="By default all books together.")] = None,
    methods: Annotated[
        list[VarMethodName] | None,
        typer.Option("--method", help="Repeat it for several. By default those in [var], or else all."),
    ] = None,
    estimator: Estimator = None,
    first: Annotated[
        str | None, typer.Option("--from", metavar="YYYY-MM-DD", help="The first close whose VaR is tested.")
    ] = None,
    last: LastClose = None,
    plot: Plot = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print each day's figures as CSV.")] = False,
    dates: DateOrder = None,
    party: Party = None,
    json: Json = False,
) -> None:
    """Test each close's VaR against the next day's P&L."""
    from streams.backtest.var import backtest_var
    from streams.cli.batch_job import BatchJob
    from streams.cli.render.statistics import print_var_backtest, var_backtest_rows
    from streams.plots.var_backtest import draw

    span = parse_date("--from", first), parse_date("--to", last)
    job = BatchJob(files, config, None, dates, party, json, csv)
    settings = _var_settings(job.settings, methods or (), estimator)
    if plot is not None:
        check_writable(plot)
    with job.inputs:
        found = backtest_var(settings, job.read(), node and settings.book_path(node), *span)
    job.show(found, print_var_backtest, var_backtest_rows, found.notes)
    if plot is not None:
        draw(found, plot)
    raise typer.Exit(0 if found.whole else 1)


@app.command()
def volatility(
    files: Files,
    config: Config,
    estimator: Estimator = None,
    date: Date = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print a row for each quote as CSV.")] = False,
    dates: DateOrder = None,
    party: Party = None,
    json: Json = False,
) -> None:
    """Each quote's volatility by every estimator, with correlations and principal components."""
    from streams.backtest.volatilities import volatilities
    from streams.cli.batch_job import BatchJob
    from streams.cli.render.statistics import print_volatilities, volatility_rows

    job = BatchJob(files, config, date, dates, party, json, csv)
    settings = _var_settings(job.settings, [VarMethodName.HISTORICAL], estimator)
    with job.inputs:
        found = volatilities(settings, job.read())
    job.show(found, print_volatilities, volatility_rows, found.notes)
    raise typer.Exit(0 if found.whole else 1)


def _var_settings(
    settings: "Settings", methods: Sequence[VarMethodName], estimator: EstimatorName | None
) -> "Settings":
    """The settings with these flags in `[var]`, less the stress, limits and hedges, which only take time."""
    from msgspec.structs import replace

    from streams.config.scenarios import VarConfig, VarMethod
    from streams.config.settings import Settings

    given = settings.config.var
    first, *rest = [each.value for each in methods] or (given.methods if given else get_args(VarMethod))
    keys: dict[str, Any] = {"method": first, "also": tuple(rest)}
    if estimator:
        keys["estimator"] = estimator.value
    var = replace(given or VarConfig(), **keys)
    return Settings(replace(settings.config, var=var, stress=(), limits=(), hedges=()))
