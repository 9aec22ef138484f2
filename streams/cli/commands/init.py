"""The `init` command."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from streams.cli.options import Date, DateOrder, Files, Party, parse_date
from streams.errors import InputError

app = typer.Typer()


@app.command()
def init(
    files: Files,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Where to write it; - prints it.")
    ] = Path("curvewatch.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    date: Date = None,
    dates: DateOrder = None,
    party: Party = None,
) -> None:
    """Write a starting configuration for these files."""
    from threadpoolctl import threadpool_limits

    from streams.batch import read_until
    from streams.cli.render.tables import plain
    from streams.cli.starter.generate import draft_from
    from streams.cli.terminal import InputFiles, Stdout, print_stderr

    threadpool_limits(1)
    prints = str(output) == "-"
    if (
        not prints
        and output.exists()
        and (not force or any(file.exists() and file.samefile(output) for file in files))
    ):
        raise _exists(output)
    inputs, until, out = InputFiles(files, dates, party), parse_date("--date", date), Stdout().console
    with inputs:
        draft = draft_from(
            lambda settings, warn: read_until(
                inputs.sources, inputs.restart(settings)._replace(warn=warn), until
            ),
            party,
            dates and dates.value,
        )
    heading = f"A starting configuration, written by curvewatch init from {', '.join(map(str, files))}."
    if prints:
        print(draft.text(heading), end="", file=out.file, flush=True)
    else:
        _write(draft.text(heading), output, force)
        flags = [] if date is None else ["--date", date]
        following = shlex.join(map(str, ("curvewatch", "risk", *files, "--config", output, *flags)))
        out.print(plain(f"Wrote {output}. Its limits are only a start. Next: {following}"))
    for label, remarks in (("note", draft.notes), ("missing", draft.missing)):
        for remark in remarks:
            print_stderr(f"{label}: {remark}")
    raise typer.Exit(1 if draft.missing else 0)


def _write(text: str, output: Path, force: bool) -> None:
    try:
        with output.open("w" if force else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise _exists(output) from None
    except OSError as error:
        raise InputError(f"{output}: {error.strerror}; name another --output") from None


def _exists(output: Path) -> InputError:
    return InputError(f"{output} exists; name another --output, or give --force if it is no input and may go")
