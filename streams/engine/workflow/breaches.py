"""Breach episodes: opened, peak, acknowledged, escalated if left, closed."""

from datetime import timedelta

import numpy as np
from msgspec.structs import replace

from streams.engine.audit import Audit, because, check_reach
from streams.engine.limits.table import BREACH, UNKNOWN
from streams.engine.risk_engine import StepResult
from streams.engine.state import State, Table
from streams.engine.workflow.causes import Causes
from streams.events.outputs import Alert, LimitRow, alert_on, stable_id
from streams.events.workflow import Acknowledge, Breach, Refusal

_Key = tuple[str, str, str, str | None]


class Breaches:
    """An episode lasts until its limit is known to be out of breach, or is gone."""

    def __init__(self, state: State, audit: Audit) -> None:
        self._audit = audit
        self._table: Table[Breach] = state.table("breaches", Breach)
        self._table.rows = dict(sorted(self._table.rows.items(), key=lambda item: (item[1].opened, item[0])))
        self.open = {_key(held): held for held in self._table.rows.values() if held.closed is None}

    def get(self, breach_id: str) -> Breach:
        return self._table.rows[breach_id]

    def recent(self) -> list[Breach]:
        return self._table.newest({held.id: held for held in self.open.values()})

    def observe(self, result: StepResult, last: StepResult | None) -> None:
        rows = np.flatnonzero(result.usage.states == BREACH).tolist()
        if not rows and not self.open:
            return
        now, causes, still = self._audit.now, Causes(result, last), set()
        for n, row in zip(rows, result.table.rows(result.usage, rows), strict=True):
            still.add(key := (row.id, row.node, row.measure, row.bucket))
            if (held := self.open.get(key)) is None:
                self._open(row, causes, n)
            elif (row.utilisation or 0) > (held.peak_utilisation or 0):
                self._file(
                    replace(held, peak_value=row.value, peak_utilisation=row.utilisation, peak_time=now)
                )
        if self.open.keys() - still:
            still.update(
                result.table.keys[n] for n in np.flatnonzero(result.usage.states == UNKNOWN).tolist()
            )
        for held in [held for held in self.open.values() if held.opened > now]:  # the date went back
            self._file(replace(held, opened=now, peak_time=now))
        for held in [held for key, held in self.open.items() if key not in still]:
            held = self._file(replace(held, closed=now))
            text = f"{_name(held)} is no longer in breach; its peak was {held.peak_utilisation or 0:.1%}"
            self._audit.add("breach_closed", held.node, held.id, text, held)

    def escalate(self, after_seconds: float, result: StepResult) -> list[Alert]:
        now, alerts = self._audit.now, []
        for key, held in list(self.open.items()):
            if held.acknowledged or held.escalated or now - held.opened < timedelta(seconds=after_seconds):
                continue
            held = self._file(replace(held, escalated=now))
            text = (
                f"{_name(held)} has been in breach since {held.opened:%Y-%m-%d %H:%M:%S} UTC, unacknowledged"
            )
            self._audit.add("breach_escalated", held.node, held.id, text, held)
            (row,) = result.table.rows(result.usage, [list[_Key](result.table.keys).index(key)])
            alert_id = stable_id("escalation", held.id)
            alerts.append(alert_on(row, "escalation", alert_id, now, row.state, (text,)))
        return alerts

    def acknowledge(self, command: Acknowledge) -> Breach:
        """One that has closed may still be answered for."""
        if (held := self._table.rows.get(command.id)) is None:
            raise Refusal(
                "unknown", f"no breach has the id {command.id!r}; `curvewatch breach list` shows them"
            )
        check_reach(command, held.node)
        if held.acknowledged is not None:
            raise Refusal("conflict", f"{held.acknowledged.by} has acknowledged it already")
        note = self._audit.note(command, needs_reason=True)
        held = self._file(replace(held, acknowledged=note))
        self._audit.add(
            "breach_acknowledged", held.node, held.id, because(_name(held), note), held, command.by
        )
        return held

    def _open(self, row: LimitRow, causes: Causes, number: int) -> None:
        now = self._audit.now
        held = Breach(
            id=stable_id("breach", len(self._audit), now, row.id, row.bucket),
            limit=row.id,
            node=row.node,
            measure=row.measure,
            bucket=row.bucket,
            opened=now,
            cause=causes.of(number),
            peak_value=row.value,
            peak_utilisation=row.utilisation,
            peak_time=now,
        )
        used = "" if row.utilisation is None else f" at {row.utilisation:.1%}"
        self._audit.add(
            "breach_opened", held.node, held.id, f"{_name(held)}{used}. {held.cause.text}", self._file(held)
        )

    def _file(self, held: Breach) -> Breach:
        self._table.put(held.id, held)
        if held.closed is None:
            self.open[_key(held)] = held
        elif (known := self.open.get(_key(held))) is not None and known.id == held.id:
            del self.open[_key(held)]
        return held


def _key(held: Breach) -> _Key:
    return held.limit, held.node, held.measure, held.bucket


def _name(held: Breach) -> str:
    return " ".join(filter(None, (held.limit, held.bucket)))
