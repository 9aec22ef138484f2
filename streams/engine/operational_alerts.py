"""Alerts that are about no limit: uncovered books, stray rejections, and the monitor's own issues."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

from streams.engine.clock import Clock
from streams.engine.data_quality import DataQualityIssue
from streams.engine.state import State
from streams.events.inputs import Exercise
from streams.events.outputs import Alert, Rejection, stable_id

_MOST_A_STEP = 100  # a broken feed must not drown the alerts on limits

_Kind = Literal["uncovered_book", "rejected_event", "expiry", "monitor"]


class OperationalAlerts:
    """Collects a step's alerts. A lasting condition alerts `unknown` at its start and `ok` at its end."""

    def __init__(self, state: State, clock: Clock) -> None:
        self._state, self._clock = state, clock
        self._open = state.table("notices", str)  # the reason, by kind and subject
        self._alerts: list[Alert] = []
        self._doubts: Sequence[DataQualityIssue] | None = None

    def take(self) -> list[Alert]:
        alerts, self._alerts = self._alerts, []
        return alerts

    def rejected(self, rejection: Rejection) -> None:
        if len(self._alerts) < _MOST_A_STEP:
            self._alert(
                "rejected_event", None, f"{rejection.source} line {rejection.line}: {rejection.reason}"
            )

    def expired(self, book: str, ruling: Exercise) -> None:
        if len(self._alerts) < _MOST_A_STEP:
            outcome = (
                "exercised, being in the money" if ruling.exercised else "lapsed, being out of the money"
            )
            self._alert(
                "expiry", book, f"option {ruling.id!r} of {ruling.date} is taken as {outcome}", ended=True
            )

    def once(self, reason: str) -> None:
        self._alert("monitor", None, reason)

    def set_uncovered(self, books: Iterable[str]) -> None:
        self._set(
            "uncovered_book", dict.fromkeys(books, "no limit covers this book; add one, or map it in [books]")
        )

    def set_issues(self, issues: Iterable[DataQualityIssue]) -> None:
        self._set("monitor", {issue.subject: issue.reason for issue in issues})

    def set_doubts(self, issues: Sequence[DataQualityIssue]) -> None:
        """Takes the doubts that no quote's state shows: about the date, and about feeds."""
        if issues != self._doubts:
            self._doubts = issues
            self._set("monitor", {issue.subject: issue.reason for issue in issues}, "doubt/")

    def _set(self, kind: _Kind, reasons: Mapping[str, str], prefix: str = "") -> None:
        prefix = prefix or f"{kind}/"
        was = {
            key.removeprefix(prefix): reason
            for key, reason in self._open.rows.items()
            if key.startswith(prefix)
        }
        for subject in sorted(was.keys() | reasons.keys()):
            node = subject if kind == "uncovered_book" else None
            if subject not in reasons:
                self._open.drop(prefix + subject)
                self._alert(kind, node, f"no longer so: {was[subject]}", ended=True)
            elif reasons[subject] != was.get(subject):
                self._open.put(prefix + subject, reasons[subject])
                self._alert(kind, node, reasons[subject])

    def _alert(self, kind: _Kind, node: str | None, reason: str, *, ended: bool = False) -> None:
        self._alerts.append(
            Alert(
                id=stable_id(self._state.count("alerts"), self._clock.now, node, reason),
                time=self._clock.now,
                kind=kind,
                node=node,
                state="ok" if ended else "unknown",
                reasons=(reason,),
            )
        )
