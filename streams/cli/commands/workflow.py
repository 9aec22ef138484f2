"""The commands of the limit workflow: the check, people's actions, and the records of those."""

import sys
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote, urlencode

import typer

from streams.cli.options import Date, DateOrder, Files, Json, Party
from streams.errors import InputError

app = typer.Typer()
breach = typer.Typer(help="List breaches, or acknowledge one.", no_args_is_help=True)
increase = typer.Typer(help="Ask for, decide on or list temporary limit increases.", no_args_is_help=True)
proposal = typer.Typer(help="List the hedges proposed, or accept or dismiss one.", no_args_is_help=True)
rejected = typer.Typer(help="List rejected events, or dismiss them.", no_args_is_help=True)

_DEFAULT_URL = "http://127.0.0.1:8080"
_URL = typer.Option(envvar="CURVEWATCH_URL", help="The monitor's HTTP address. CURVEWATCH_TOKEN signs in.")

Url = Annotated[str, _URL]
Id = Annotated[str, typer.Argument(metavar="ID")]
Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why, for the audit trail.")]
By = Annotated[str | None, typer.Option(metavar="NAME", help="Who you are, where no users are configured.")]


@app.command()
def check(
    files: Files,
    url: Annotated[str | None, _URL] = None,
    config: Annotated[Path | None, typer.Option("--config", "-c", help="The TOML configuration.")] = None,
    against: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The books and the market, in place of a monitor. Repeatable."),
    ] = None,
    date: Date = None,
    dates: DateOrder = None,
    party: Party = None,
    json: Json = False,
) -> None:
    """Say whether the trades in the files would fit every limit. Nothing is booked."""
    import msgspec

    from streams.cli.batch_job import BatchJob
    from streams.cli.render.workflow import print_verdict
    from streams.cli.terminal import InputFiles, Stdout
    from streams.engine.pre_trade import PreTradeChecker, Verdict, read_ticket
    from streams.events.inputs import Unreadable
    from streams.events.workflow import Refusal
    from streams.files.config_file import load_settings
    from streams.files.merge import read_files
    from streams.web.client import Client

    if not against and date is not None:
        raise InputError("a monitor checks on its own date; remove --date, or add --against")
    if against and config is None:
        raise InputError("--against needs --config")
    job = BatchJob(against, config, date, dates, party, json) if against and config else None
    settings = job.settings if job else load_settings(config) if config else None
    with InputFiles(files, dates, party) as inputs:
        entries = list(read_files(inputs.sources, inputs.restart(settings)))
    if job:
        ended = job.run_to_end()
        try:
            verdict = PreTradeChecker().check(ended.result, read_ticket(entries, ended.engine.trades))
        except Refusal as refusal:
            raise InputError(str(refusal)) from None
    else:
        lines = (
            e.item.line() if isinstance(e.item, Unreadable) else msgspec.json.encode(e.item) for e in entries
        )
        verdict = msgspec.convert(Client(url or _DEFAULT_URL).call("/check", b"\n".join(lines)), Verdict)
        for item in verdict.rejected:  # say where it is in the file, not in the request
            entry = entries[item["line"] - 1]
            item |= {"source": entry.source, "line": entry.line}
            item["reason"] = entry.item.reason if isinstance(entry.item, Unreadable) else item["reason"]
    stdout = job.stdout if job else Stdout()
    if json:
        stdout.json(verdict)
    else:
        print_verdict(stdout.console, verdict)
    raise typer.Exit(0 if verdict.allowed else 1)


@breach.command("list")
def list_breaches(url: Url = _DEFAULT_URL, json: Json = False) -> None:
    """Show the open breaches, and the latest that have closed."""
    _list(url, json, "breaches")


@breach.command()
def acknowledge(id: Id, reason: Reason, by: By = None, url: Url = _DEFAULT_URL, json: Json = False) -> None:
    """Take a breach on, which stops its escalation, or answer for one that has closed."""
    _post(url, json, "breaches", id, "acknowledge", reason=reason, by=by)


@increase.command("list")
def list_increases(url: Url = _DEFAULT_URL, json: Json = False) -> None:
    """Show those that are asked for or in force, and the latest that have ended."""
    _list(url, json, "increases")


@increase.command()
def ask(
    limit: Annotated[str, typer.Argument(metavar="LIMIT", help="The limit's id.")],
    reason: Reason,
    size: Annotated[float | None, typer.Option(help="The new bound on the absolute value.")] = None,
    low: Annotated[float | None, typer.Option("--min", help="Or the new lower bound.")] = None,
    high: Annotated[float | None, typer.Option("--max", help="Or the new upper bound.")] = None,
    bucket: Annotated[str | None, typer.Option(help="By default all of the limit's.")] = None,
    hours: Annotated[float | None, typer.Option(help="How long it lasts; by default 8.")] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Or when it ends, like 2025-02-10T22:00:00Z.")
    ] = None,
    by: By = None,
    url: Url = _DEFAULT_URL,
    json: Json = False,
) -> None:
    """Ask for more room for a while. Someone else must approve it."""
    terms = {"size": size, "min": low, "max": high, "bucket": bucket, "hours": hours, "until": until}
    _post(url, json, "increases", limit=limit, reason=reason, by=by, **terms)


def _add_decision(group: typer.Typer, resource: str, verb: str, summary: str) -> None:
    @group.command(verb, help=summary)
    def decide(
        id: Id, reason: Reason = "", by: By = None, url: Url = _DEFAULT_URL, json: Json = False
    ) -> None:
        _post(url, json, resource, id, verb, reason=reason, by=by)


@proposal.command("list")
def list_proposals(url: Url = _DEFAULT_URL, json: Json = False) -> None:
    """Show the proposals that stand."""
    _list(url, json, "proposals")


@proposal.command()
def orders(url: Url = _DEFAULT_URL, json: Json = False) -> None:
    """Show the order requests of accepted proposals."""
    _list(url, json, "orders")


@rejected.command("list")
def list_rejected(url: Url = _DEFAULT_URL, json: Json = False) -> None:
    """Show the open rejections, and what became of the latest others."""
    _list(url, json, "rejected")


@rejected.command("dismiss")
def dismiss_rejected(
    reason: Reason,
    ids: Annotated[list[str] | None, typer.Argument(metavar="[ID]...", help="At most 500.")] = None,
    up_to: Annotated[
        int | None, typer.Option(min=1, metavar="NUMBER", help="Or all that are open, up to this number.")
    ] = None,
    by: By = None,
    url: Url = _DEFAULT_URL,
    json: Json = False,
) -> None:
    """Release the nodes that rejections hold incomplete. Their trades stay unbooked."""
    if bool(ids) == (up_to is not None):
        raise InputError("give either ids or --up-to; `curvewatch rejected list` shows ids and numbers")
    _post(url, json, "rejected", "dismiss", ids=ids or None, up_to=up_to, reason=reason, by=by)


_add_decision(increase, "increases", "approve", "Approve another's request.")
_add_decision(increase, "increases", "refuse", "Refuse a request.")
_add_decision(increase, "increases", "end", "Withdraw a request, or end an increase early.")
_add_decision(
    proposal, "proposals", "accept", "Publish an order request for the desk. It trades nothing itself."
)
_add_decision(proposal, "proposals", "dismiss", "Set it aside until it expires or changes materially.")
app.add_typer(breach, name="breach")
app.add_typer(increase, name="increase")
app.add_typer(proposal, name="proposal")
app.add_typer(rejected, name="rejected")


@app.command()
def audit(
    after: Annotated[int, typer.Option(min=0, metavar="NUMBER", help="Start after this entry.")] = 0,
    url: Url = _DEFAULT_URL,
    json: Json = False,
) -> None:
    """Print the audit trail, oldest first."""
    from streams.web.client import Client

    client, entries = Client(url), []
    while page := client.call(f"/audit?after={after}")["entries"]:
        entries += page
        after = page[-1]["number"]
    _show(json, "entries", entries, {"entries": entries})


@app.command()
def report(
    date: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="By default the valuation date.")
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV instead of HTML.")] = False,
    url: Url = _DEFAULT_URL,
    json: Json = False,
) -> None:
    """Print a day's exposures, intraday peaks, breaches and actions, as HTML."""
    from streams.web.client import Client

    if csv and json:
        raise InputError("give either --csv or --json")
    query = {"format": "csv" if csv else "json" if json else "html"} | ({"date": date} if date else {})
    sys.stdout.buffer.write(Client(url).fetch(f"/report?{urlencode(query)}") + b"\n" * json)


def _list(url: str, json: bool, resource: str) -> None:
    from streams.cli.terminal import print_stderr
    from streams.web.client import Client

    listed = Client(url).call(f"/{resource}")
    for fault in listed["faults"]:
        print_stderr(f"warning: this may be out of date: {fault}")
    _show(json, resource, listed[resource], listed)


def _post(url: str, json: bool, resource: str, *path: str, **fields: object) -> None:
    import msgspec

    from streams.web.client import Client

    client = Client(url)
    if any(isinstance(value, float) and not abs(value) < float("inf") for value in fields.values()):
        raise InputError("a size or a time is not a finite number; give one like 300000")
    body = msgspec.json.encode({name: value for name, value in fields.items() if value is not None})
    reply = client.call("/".join(["", resource, *(quote(part, safe="") for part in path)]), body)
    if "dismissed" in reply and not json:
        gone = reply["dismissed"]
        print(f"Dismissed {len(gone):,}." if isinstance(gone, list) else "Dismissed.")
    elif reply.get("type") == "order":
        _show(json, "orders", [reply | {"status": "open", "filled": 0.0}], reply)
    else:
        _show(json, resource, [reply], reply)


def _show(json: bool, resource: str, records: list[dict[str, Any]], reply: object) -> None:
    """Print the monitor's whole reply as JSON, or else its records as text."""
    from streams.cli.render.workflow import print_records
    from streams.cli.terminal import Stdout

    if json:
        Stdout().json(reply)
    else:
        print_records(Stdout().console, resource, records)
