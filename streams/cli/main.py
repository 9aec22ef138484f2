"""The `curvewatch` command: its groups of commands, and the exit status of a failure."""

import os
import sys
import traceback
from typing import Annotated

import typer

from streams.cli.commands import (
    backtest,
    calibrate,
    hedge,
    init,
    monitor,
    operations,
    risk,
    send,
    statistics,
    workflow,
)
from streams.errors import InputError
from streams.runtime.secrets import redact

app = typer.Typer(
    help="An event-driven risk monitor for interest-rate books.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"curvewatch {version('curvewatch')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


for _commands in (init, risk, hedge, backtest, statistics, calibrate, monitor, send, workflow, operations):
    app.add_typer(_commands.app)


def main() -> None:
    try:
        app(prog_name="curvewatch")
    except InputError as error:
        print(f"curvewatch: {redact(str(error))}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:  # as under `| head`
        os._exit(2)
    except Exception:
        # Python's own status would be 1, which here means that the run finished.
        print(redact(traceback.format_exc()), file=sys.stderr)
        sys.exit(2)
