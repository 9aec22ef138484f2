"""The `calibrate` command."""

from typing import Annotated

import typer

from streams.cli.options import Config, Date, DateOrder, Files, Json, Party, parse_keys
from streams.errors import InputError

app = typer.Typer()


@app.command()
def calibrate(
    files: Files,
    config: Config,
    objective: Annotated[str | None, typer.Option(help="smooth (the default) or low-rank.")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Any key of [hedges.superhedge], in TOML."),
    ] = None,
    bump: Annotated[
        list[str] | None,
        typer.Option(metavar="QUOTE", help="Add the covariance's change for 1 bp more of this volatility."),
    ] = None,
    date: Date = None,
    dates: DateOrder = None,
    party: Party = None,
    json: Json = False,
) -> None:
    """Fit the market model and Hull-White to the volatilities, and show each quote's fit."""
    from streams.cli.batch_job import BatchJob, exit_status
    from streams.cli.render.calibration import print_models
    from streams.hedgers.ad_hoc import rule_for
    from streams.hedgers.market_model import model_report

    keys = parse_keys(settings or []) | ({"objective": objective} if objective else {})
    job = BatchJob(files, config, date, dates, party, json)
    if "trade" in keys:
        raise InputError("calibrate takes no trade; for a swaption's bounds use hedge --method superhedge")
    options = rule_for(job.settings, "(none)", "superhedge", keys).superhedge
    ended = job.run_to_end()
    document = model_report(job.settings.spec, ended.result.step.snapshot.market, options, bump or [])
    job.show(document, print_models)
    raise typer.Exit(max(exit_status(ended, list_rejections=True), int(bool(document["failed"]))))
