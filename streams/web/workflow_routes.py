"""The routes of the pre-trade check and of the breach workflow."""

from datetime import date
from typing import Any

import msgspec
from aiohttp import web

from streams.config.schema import Role
from streams.engine.data_quality import faults
from streams.engine.pre_trade import Verdict
from streams.errors import InputError
from streams.events.inputs import Name
from streams.events.outputs import Order, Proposal, Rejection
from streams.events.validation import convert
from streams.events.workflow import (
    Acknowledge,
    AskIncrease,
    AuditEntry,
    Breach,
    Command,
    DecideIncrease,
    DecideProposal,
    DismissRejection,
    DismissRejections,
    Increase,
    OrderState,
    Reason,
)
from streams.runtime.health import Unavailable
from streams.runtime.pacing import decoded
from streams.runtime.requests import Check, ReadAudit, ReadDay, ReadUtilisation
from streams.web import day_report
from streams.web.confine import confined
from streams.web.endpoints import JSON_LINES, READERS, RISK, TRADERS, Endpoint, HttpCall, Refused, reply
from streams.web.history import read_history, with_history


class CommandBody(msgspec.Struct, forbid_unknown_fields=True):
    """A command's body. `by` is a name for the audit trail, taken only where no users are configured."""

    reason: Reason = ""
    by: Name | None = None


def _body(name: str, kind: type[Command]) -> type[CommandBody]:
    """A body with the command's own fields."""
    fields = [
        (field.name, field.type, field.default)
        for field in msgspec.structs.fields(kind)
        if field.name not in Command.__struct_fields__
    ]
    return msgspec.defstruct(  # type: ignore[return-value]
        name, fields, bases=(CommandBody,), kw_only=True, namespace={"__doc__": kind.__doc__}
    )


_BODIES: dict[type, type[CommandBody]] = {
    AskIncrease: _body("IncreaseRequest", AskIncrease),
    DismissRejections: _body("DismissalRequest", DismissRejections),
}


async def _check(call: HttpCall) -> web.Response:
    reasons = faults(await call.service.issues())
    query = Check(await decoded(call.body), reasons, nodes=call.caller.nodes)
    return reply(await call.forward(query))


def _command(path: str, roles: tuple[Role, ...], summary: str, kind: type, gives: type) -> Endpoint:
    """The route of one kind of command. A decision is the last part of its path."""
    takes = _BODIES.get(kind, CommandBody)
    fixed = {"decision": path.rpartition("/")[2]} if kind in (DecideIncrease, DecideProposal) else {}

    async def handle(call: HttpCall) -> web.Response:
        fields = msgspec.structs.asdict(_decode(call.body, takes)) | fixed | dict(call.request.match_info)
        if call.caller.role is not None and fields["by"] not in (None, call.caller.name):
            raise Refused(
                403, f"this token is {call.caller.name}'s, and cannot act for another; leave by out"
            )
        by = (fields["by"] or "").strip() or call.caller.name
        return reply(await call.forward(kind(**fields | {"by": by, "nodes": call.caller.nodes})))

    return Endpoint("POST", path, roles, summary, handle, gives, takes)


def _decode(body: bytes, kind: type[CommandBody]) -> CommandBody:
    try:
        given = msgspec.json.decode(body.strip() or b"{}")
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        given = None
    if not isinstance(given, dict):
        raise Refused(400, 'the body is no JSON object; send one like {"reason": "client flow"}')
    try:
        return convert(given, kind, "field")
    except InputError as error:
        raise Refused(400, str(error)) from None


def _listing(name: str, summary: str, kind: Any) -> Endpoint:
    async def handle(call: HttpCall) -> web.Response:
        report, _, issues = await call.service.latest(lambda _: ())
        if report is None:
            raise Unavailable("; ".join(faults(issues)))
        nodes, is_record = call.caller.nodes, name not in ("proposals", "rejected")
        seen = confined(report, nodes)
        if is_record and nodes is not None and not faults(issues):
            seen = with_history(seen, await read_history(call.service, nodes))
        return reply({name: getattr(seen.workflow if is_record else seen, name), "faults": faults(issues)})

    gives = msgspec.defstruct(f"{name.title()}Listed", [(name, list[kind]), ("faults", list[str])])
    return Endpoint("GET", f"/{name}", READERS, summary, handle, gives)


async def _audit(call: HttpCall) -> web.Response:
    after, most = call.whole_number("after", 0, 10**12), call.whole_number("most", 1000, 10_000)
    skip = call.whole_number("skip", 0, 10**12)
    return reply(await call.forward(ReadAudit(after, most, skip, nodes=call.caller.nodes)))


async def _utilisation(call: HttpCall) -> web.Response:
    query = ReadUtilisation(call.request.query.get("node"), nodes=call.caller.nodes)
    return reply(await call.forward(query))


async def _report(call: HttpCall) -> web.Response:
    query = call.request.query
    try:
        day = date.fromisoformat(query["date"]) if "date" in query else None
    except ValueError:
        raise Refused(400, f"date={query['date'][:40]} is not a date; write one like 2025-02-10") from None
    if (form := query.get("format", "json")) not in ("json", "html", "csv"):
        raise Refused(400, f"format={form[:40]} is unknown; use json, html or csv")
    await call.require_health()
    record = await call.forward(ReadDay(day, nodes=call.caller.nodes))
    if form == "json":
        return reply(record)
    if form == "csv":
        return web.Response(text=day_report.as_csv(msgspec.json.decode(record)), content_type="text/csv")
    page = day_report.as_html(msgspec.json.decode(record))
    return web.Response(
        text=page, content_type="text/html", headers={"Content-Security-Policy": day_report.POLICY}
    )


_Entries = msgspec.defstruct("AuditListed", [("entries", list[AuditEntry]), ("total", int)])
_AUDIT = {
    "after": "Only entries with a higher number",
    "skip": "Leaves out this many of those that you may see",
    "most": "By default 1,000",
}
_REPORT = {"date": "By default the valuation date", "format": "json, html or csv"}

ENDPOINTS = [
    Endpoint(
        "POST",
        "/check",
        TRADERS,
        "Whether trades would fit their limits",
        _check,
        Verdict,
        JSON_LINES,
        1 << 20,
    ),
    _listing("breaches", "The open breaches, and the latest 50", Breach),
    _command("/breaches/{id}/acknowledge", TRADERS, "Take a breach on, with a reason", Acknowledge, Breach),
    _listing("increases", "The increases that are asked for or in force, and the latest 50", Increase),
    _command("/increases", TRADERS, "Ask for a temporary increase", AskIncrease, Increase),
    _command("/increases/{id}/approve", RISK, "Approve another's request", DecideIncrease, Increase),
    _command("/increases/{id}/refuse", RISK, "Refuse a request", DecideIncrease, Increase),
    _command(
        "/increases/{id}/end",
        TRADERS,
        "End your own early; a risk user may end any",
        DecideIncrease,
        Increase,
    ),
    _listing("proposals", "The proposals that stand", Proposal),
    _command("/proposals/{id}/accept", TRADERS, "Publish an order request", DecideProposal, Order),
    _command("/proposals/{id}/dismiss", TRADERS, "Set a proposal aside", DecideProposal, dict),
    _listing("orders", "The open order requests, and the latest 50", OrderState),
    _command(
        "/rejected/{id}/dismiss", RISK, "Release the books that a rejection holds", DismissRejection, dict
    ),
    _listing("rejected", "The open rejections, and the latest 200 others", Rejection),
    _command("/rejected/dismiss", RISK, "Dismiss many rejections at once", DismissRejections, dict),
    Endpoint("GET", "/audit", READERS, "The audit trail, oldest first", _audit, _Entries, query=_AUDIT),
    Endpoint(
        "GET",
        "/utilisation",
        READERS,
        "Each limit's utilisation through the day",
        _utilisation,
        query={"node": "Only limits at or under it"},
    ),
    Endpoint(
        "GET", "/report", READERS, "A day's exposures, peaks, breaches and actions", _report, query=_REPORT
    ),
]
