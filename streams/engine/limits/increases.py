"""Temporary increases of limits: one person asks, another approves, and they expire by themselves."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from math import inf
from typing import Literal

from msgspec.structs import replace

from pricing.errors import suggest
from streams.config.limits import Limit
from streams.config.measures import MEASURES
from streams.config.settings import Settings
from streams.engine.audit import Audit, because, check_reach
from streams.engine.limits.table import Increased, finite, with_bucket
from streams.engine.state import State
from streams.events.outputs import LimitRow, stable_id
from streams.events.workflow import AskIncrease, Bounds, DecideIncrease, Increase, Note, Refusal

_DEFAULT_HOURS = 8

Exposure = Callable[[str, str | None], LimitRow | None]  # by a limit's id, and a bucket or all
_Pair = tuple[float, float]


class Increases:
    """Every increase, by id. `in_force` is replaced whenever the bounds in force change."""

    def __init__(self, state: State, audit: Audit) -> None:
        self._audit = audit
        self._table = state.table("increases", Increase)
        self._table.sort(lambda known: known.requested.time)
        self.live = {key: known for key, known in self._table.rows.items() if known.is_live}
        self.in_force: Increased = {}
        self._gather()

    def get(self, increase_id: str) -> Increase:
        return self._table.rows[increase_id]

    def as_it_stands(self, increase: Increase, exposure: Exposure) -> Increase:
        """A request, with the bounds and the exposure that whoever decides it must go by."""
        if increase.status != "requested":
            return increase
        found = increase.configured
        in_force = found and Bounds(*finite(*self._bounds(_pair(found), increase.limit, increase.bucket)))
        return replace(increase, in_force=in_force, exposure=exposure(increase.limit, increase.bucket))

    def recent(self) -> list[Increase]:
        return self._table.newest(self.live)

    def expire(self) -> None:
        """One that was asked for on a date that has since been undone would otherwise last too long."""
        now = self._audit.now
        for known in [known for known in self.live.values() if not known.requested.time <= now < known.until]:
            self._file(replace(known, status="expired"), None)

    def end_for(self, limit: str) -> None:
        """What was agreed on top of one limit does not carry over to another."""
        note = Note("", self._audit.now, "the configured limit changed")
        for known in [known for known in self.live.values() if known.limit == limit]:
            self._file(replace(known, status="ended", ended=note), note)

    def request(self, command: AskIncrease, settings: Settings, exposure: Exposure) -> Increase:
        limits = {limit.id: limit for limit in settings.config.limits}
        if (limit := limits.get(command.limit)) is None:
            hint = suggest(command.limit, limits) if command.nodes is None else "check its id"
            raise Refusal("unknown", f"there is no limit {command.limit!r}; {hint}")
        check_reach(command, limit.node)
        buckets = [bucket for bucket in limit.buckets(settings) if bucket]
        if command.bucket is not None and command.bucket not in buckets:
            hint = suggest(command.bucket, buckets) if buckets else "leave it out"
            raise Refusal("invalid", f"{limit.id} has no bucket {command.bucket!r}; {hint}")
        for known in self.live.values():
            if (known.limit, known.bucket, known.status) == (limit.id, command.bucket, "requested"):
                raise Refusal(
                    "conflict", f"{known.requested.by} has asked already; decide or end {known.id} first"
                )
        low, high = finite(*_asked(command, limit.bounds))
        note = self._audit.note(command, needs_reason=True)
        increase = Increase(
            id=stable_id("increase", len(self._audit), note.time),
            limit=limit.id,
            node=limit.node,
            measure=limit.measure,
            bucket=command.bucket,
            min=low,
            max=high,
            until=_until(command, note.time, settings.config.workflow.max_increase_hours),
            status="requested",
            requested=note,
            configured=Bounds(*finite(*limit.bounds)),
        )
        self._check_wider(increase, limit, "invalid")
        return self._file(self.as_it_stands(increase, exposure), note)

    def decide(
        self, command: DecideIncrease, settings: Settings, exposure: Exposure, *, is_risk: bool
    ) -> Increase:
        if (known := self._table.rows.get(command.id)) is None:
            raise Refusal(
                "unknown", f"no increase has the id {command.id!r}; `curvewatch increase list` shows them"
            )
        check_reach(command, known.node)
        is_own, note = known.requested.by.casefold() == command.by.casefold(), self._audit.note(command)
        if command.decision == "approve" and is_own:
            raise Refusal("forbidden", "nobody approves their own request; ask another risk user")
        if command.decision == "end" and not (is_own or is_risk):
            raise Refusal("forbidden", f"it is {known.requested.by}'s request; ask them or a risk user")
        if known.status != "requested" and (known.status, command.decision) != ("approved", "end"):
            last = known.ended or known.decided
            by = f" by {last.by}" if last and last.by and known.status != "expired" else ""
            raise Refusal(
                "conflict", f"it is already {known.status}{by}; ask for a new increase if one is needed"
            )
        known = self.as_it_stands(known, exposure)
        if command.decision == "end":
            return self._file(replace(known, status="ended", ended=note), note)
        if command.decision == "refuse":
            return self._file(replace(known, status="refused", decided=note), note)
        for limit in settings.config.limits:
            if limit.id == known.limit:
                self._check_wider(known, limit, "conflict")
        for old in self._approved(known.limit):
            # One that gives more room somewhere, or for longer, stays beside it.
            if (
                known.bucket in (None, old.bucket)
                and _holds(_pair(known), _pair(old))
                and known.until >= old.until
            ):
                gone = replace(note, reason=f"replaced by {known.id}")
                self._file(replace(old, status="ended", ended=gone), gone)
        return self._file(replace(known, status="approved", decided=note), note)

    def _approved(self, limit: str) -> list[Increase]:
        return [known for known in self.live.values() if (known.limit, known.status) == (limit, "approved")]

    def _bounds(self, configured: _Pair, limit: str, bucket: str | None) -> _Pair:
        """Those in force on this bucket, or on all."""
        return _widest(configured, *(self.in_force.get((limit, key), configured) for key in (bucket, None)))

    def _check_wider(self, asked: Increase, limit: Limit, kind: Literal["invalid", "conflict"]) -> None:
        """It must take no room away, and give either more room or more time."""
        wanted, now = _pair(asked), self._bounds(limit.bounds, limit.id, asked.bucket)
        others = [known for known in self._approved(limit.id) if known.bucket in (None, asked.bucket)]
        is_had = any(_holds(_pair(known), wanted) and known.until >= asked.until for known in others)
        # A side that it leaves as configured keeps whatever other increases give it, for as long as they do.
        low, high = (now[n] if wanted[n] == limit.bounds[n] else wanted[n] for n in (0, 1))
        if _holds((low, high), now) and wanted != limit.bounds and not is_had:
            return
        name, ids = with_bucket(limit.id, asked.bucket), ", ".join(known.id for known in others)
        remedy = f"end the increase {ids} first" if others else "lower it in the configuration"
        raise Refusal(
            kind, f"{name} is {span(*finite(*now), limit.measure)} already; ask for more room, or {remedy}"
        )

    def _file(self, increase: Increase, note: Note | None) -> Increase:
        self._table.put(increase.id, increase)
        self.live.pop(increase.id, None)
        if increase.is_live:
            self.live[increase.id] = increase
        self._gather()
        name = with_bucket(increase.limit, increase.bucket)
        allowed = span(increase.min, increase.max, increase.measure)
        text = f"{name} {allowed} until {increase.until:%Y-%m-%d %H:%M} UTC"
        text = text if note is None else because(text, note)
        self._audit.add(
            f"increase_{increase.status}",
            increase.node,
            increase.id,
            text,
            increase,
            (note and note.by) or None,
        )
        return increase

    def _gather(self) -> None:
        in_force: dict[tuple[str, str | None], _Pair] = {}
        for known in self.live.values():
            if known.status == "approved":
                key = known.limit, known.bucket
                in_force[key] = _widest(_pair(known), in_force.get(key, _pair(known)))
        if in_force != self.in_force:
            self.in_force = in_force


def span(low: float | None, high: float | None, measure: str) -> str:
    if MEASURES[measure].is_loss and high is not None and low == -high:
        low = None
    if low is not None and high is not None:
        return f"within ±{_figure(high)}" if low == -high else f"from {_figure(low)} to {_figure(high)}"
    if low is not None:
        return f"at least {_figure(low)}"
    return "unbounded" if high is None else f"at most {_figure(high)}"


def _figure(bound: float) -> str:
    """In full, with no exponent."""
    return format(Decimal(f"{bound:.15g}"), ",f")


def _pair(bounds: Bounds | Increase) -> _Pair:
    return -inf if bounds.min is None else bounds.min, inf if bounds.max is None else bounds.max


def _widest(*pairs: _Pair) -> _Pair:
    return min(low for low, _ in pairs), max(high for _, high in pairs)


def _holds(outer: _Pair, inner: _Pair) -> bool:
    return _widest(outer, inner) == outer


def _asked(command: AskIncrease, configured: _Pair) -> _Pair:
    if (command.size is None) == (command.min is None and command.max is None):
        raise Refusal("invalid", "give either size, which holds on the absolute value, or min and/or max")
    low, high = configured
    if command.size is not None:  # a side that has no bound keeps none
        low, high = -command.size if low > -inf else low, command.size if high < inf else high
    return low if command.min is None else command.min, high if command.max is None else command.max


def _until(command: AskIncrease, now: datetime, most_hours: float) -> datetime:
    if command.hours is not None and command.until is not None:
        raise Refusal("invalid", "give either hours or until")
    until = command.until or now + timedelta(hours=command.hours or min(_DEFAULT_HOURS, most_hours))
    if not now < until <= now + timedelta(hours=most_hours):
        raise Refusal(
            "invalid",
            f"it must end within {most_hours:g} hours after {now.astimezone(UTC):%Y-%m-%d %H:%M} UTC, "
            "which is the time by the monitor's clock; ask for less, or change the configured limit",
        )
    return until.astimezone(UTC)
