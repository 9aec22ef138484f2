"""The `risk` and `replay` commands."""

from collections import Counter
from typing import Annotated

import typer

from streams.cli.options import Config, Date, DateOrder, Files, Json, Party

app = typer.Typer()


@app.command()
def risk(
    files: Files,
    config: Config,
    date: Date = None,
    by_trade: Annotated[bool, typer.Option("--by-trade", help="Add each trade's figures.")] = False,
    cross_gamma: Annotated[bool, typer.Option("--cross-gamma", help="Add the cross-gamma matrices.")] = False,
    dates: DateOrder = None,
    party: Party = None,
    json: Json = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print a row for each figure as CSV.")] = False,
) -> None:
    """Show risk and limits after the last event."""
    from streams.cli.batch_job import BatchJob
    from streams.cli.render.risk import print_report, risk_rows

    job = BatchJob(files, config, date, dates, party, json, csv)
    ended = job.run_to_end()
    job.show(ended.report(by_trade=by_trade, cross_gamma=cross_gamma), print_report, risk_rows)
    raise typer.Exit(0 if ended.is_whole else 1)


@app.command()
def replay(
    files: Files,
    config: Config,
    date: Date = None,
    dates: DateOrder = None,
    party: Party = None,
    json: Json = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print a row for each output as CSV.")] = False,
) -> None:
    """Take every step in the files, printing alerts and proposals."""
    from streams.cli.batch_job import BatchJob, exit_status
    from streams.cli.render.csv_rows import replay_rows
    from streams.cli.render.feed import print_output
    from streams.cli.render.risk import print_replay_summary
    from streams.cli.terminal import print_stderr
    from streams.events.outputs import Rejection
    from streams.pipeline.replay import Replay

    job = BatchJob(files, config, date, dates, party, json, csv)
    replay, out, counts = Replay(job.settings), job.stdout.console, Counter[str]()
    with job.inputs:
        outputs = replay.run(job.read())
        if csv:
            job.print_csv(replay_rows(outputs))
        else:
            for output in outputs:
                counts[type(output).__name__] += 1
                with job.inputs.paused(out):
                    if not json:
                        print_output(out, output)
                    elif isinstance(output, Rejection):
                        print_stderr(f"rejected {output.source} line {output.line}: {output.reason}")
                    else:
                        job.stdout.json(output)
    if not (json or csv):
        print_replay_summary(out, replay.report(), counts)
    raise typer.Exit(exit_status(replay, list_rejections=False))
