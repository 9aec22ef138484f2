"""The `hedge` command."""

from enum import StrEnum
from typing import Annotated

import typer

from streams.cli.options import Config, Date, DateOrder, Files, Json, Party, Plot, parse_keys
from streams.config.methods import METHODS
from streams.plots.canvas import check_writable

app = typer.Typer()


Method = StrEnum("Method", {name: name for name in METHODS})  # type: ignore[misc]


class TailMeasure(StrEnum):
    """The values of `--measure`."""

    VAR = "var"
    TVAR = "tvar"


@app.command()
def hedge(
    files: Files,
    config: Config,
    node: Annotated[str | None, typer.Option(help="The node to hedge, such as firm/usd.")] = None,
    method: Annotated[
        Method | None, typer.Option(help="By default the node's own, or else key-rate.")
    ] = None,
    objective: Annotated[
        str | None, typer.Option(help="key-rate, downside, superhedge: what to optimise.")
    ] = None,
    trade: Annotated[
        str | None, typer.Option(metavar="ID", help="put: the bond. superhedge: the swaption.")
    ] = None,
    horizon: Annotated[str | None, typer.Option(metavar="TENOR", help="put: when the bond is sold.")] = None,
    measure: Annotated[TailMeasure | None, typer.Option(help="put: the risk to lessen.")] = None,
    alpha: Annotated[float | None, typer.Option(help="put: the size of the tail, such as 0.05.")] = None,
    budget: Annotated[float | None, typer.Option(help="put: the money to spend.")] = None,
    target: Annotated[float | None, typer.Option(help="put: the risk to come down to, in money.")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Any key of the method's table, in TOML."),
    ] = None,
    plot: Plot = None,
    date: Date = None,
    dates: DateOrder = None,
    party: Party = None,
    json: Json = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print the trades as a CSV blotter.")] = False,
) -> None:
    """Propose a hedge for one node, in breach or not."""
    from streams.batch import hedge_on
    from streams.cli.batch_job import BatchJob, exit_status
    from streams.cli.render.csv_rows import blotter_rows
    from streams.cli.render.feed import print_proposal
    from streams.plots.proposals import draw

    flags: dict[str, object] = {"objective": objective, "trade": trade, "horizon": horizon, "alpha": alpha}
    flags |= {"measure": measure and measure.value, "budget": budget, "target": target}
    keys = parse_keys(settings or []) | {key: value for key, value in flags.items() if value is not None}
    job = BatchJob(files, config, date, dates, party, json, csv)
    if plot is not None:
        check_writable(plot)
    ended, proposal = hedge_on(job.settings, job.run_to_end, node, method and method.value, keys)
    notes = (
        [] if proposal.within_limits else ["warning: these trades do not bring the node within its limits"]
    )
    job.show(proposal, print_proposal, lambda proposal: blotter_rows(proposal.trades), notes)
    if plot is not None:
        draw(proposal, job.settings.config.currency, plot)
    raise typer.Exit(exit_status(ended, list_rejections=True))
