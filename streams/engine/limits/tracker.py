"""The limit tracker: it remembers each limit's state, and alerts when one changes."""

from datetime import datetime

import msgspec
import numpy as np

from pricing.arrays import Floats
from streams.config.settings import Settings
from streams.engine.data_quality import INCOMPLETE, STALE, WAITING
from streams.engine.hierarchy import BookHierarchy
from streams.engine.limits.table import OK, STATE_NAMES, UNKNOWN, UNSEEN, Increased, LimitTable, LimitUsage
from streams.engine.market import MarketSnapshot
from streams.engine.scenarios.risk import ScenarioRisk
from streams.engine.state import State
from streams.events.outputs import Alert, LimitRow, LimitState, alert_on, stable_id


class _StoredState(msgspec.Struct, frozen=True):
    state: LimitState
    since: datetime | None


class LimitTracker:
    """Checks each step's risk against the limit table, and stores every change of state."""

    def __init__(self, settings: Settings, state: State, increased: Increased) -> None:
        self.table = LimitTable(settings, increased)
        self._state = state
        self._stored = state.table("limits", _StoredState)
        self._keys = [msgspec.json.encode(key).decode() for key in self.table.keys]
        stored = [self._stored.rows.get(key) for key in self._keys]
        self._states = np.array(
            [STATE_NAMES.index(was.state) if was else UNSEEN for was in stored], dtype=int
        )
        self._hierarchy: BookHierarchy | None = None

    def check(
        self, snapshot: MarketSnapshot, hierarchy: BookHierarchy, rows: Floats, scenario_risk: ScenarioRisk
    ) -> tuple[LimitUsage, list[Alert]]:
        alerts: list[Alert] = []
        if hierarchy is not self._hierarchy:
            if self._hierarchy is None:
                alerts += self._retire(snapshot.time)
            if self._hierarchy is None or hierarchy.row_of is not self._hierarchy.row_of:
                self._nodes = np.array(
                    [hierarchy.row_of[limit.node] for limit in self.table.limits], dtype=int
                )
            self._hierarchy, self._absent = hierarchy, self.table.absent(snapshot.absent)
            self._status = hierarchy.status[self._nodes]
        previous, status = self._states, self._status.copy()
        values, awaited = rows.take(self._nodes * rows.shape[1] + self.table.columns), []
        for n in self.table.scenario_rows:
            _, node, measure, bucket = self.table.keys[n]
            values[n] = scenario_risk.value(node, measure, bucket)
            status[n] = max(status[n], STALE * scenario_risk.is_behind)
            if scenario_risk.is_awaited(measure, node) and status[n] < WAITING:
                awaited.append(n)
        usage = self.table.judge(values, previous, status, self._absent)
        self._states = usage.states.copy()
        self._states[awaited] = previous[awaited]  # the moment that a scenario run takes is no news
        if not (self._states != previous).any():
            return usage, alerts
        # Nor is waiting for the first market, or a limit that starts out well.
        starting = (previous == UNSEEN) & (usage.states == UNKNOWN) & (status != INCOMPLETE)
        self._states[starting] = UNSEEN
        changed = np.flatnonzero(self._states != previous).tolist()
        for n, row in zip(changed, self.table.rows(usage, changed) if changed else (), strict=True):
            self._stored.put(self._keys[n], _StoredState(row.state, snapshot.time))
            if (previous[n], self._states[n]) == (UNSEEN, OK):
                continue
            reasons = hierarchy.reasons.get(row.node, ())
            if self._absent[n]:
                reasons = (f"{row.bucket} is absent", *reasons)
            if not self.table.linear[n] and (why := scenario_risk.why_not(row.node, row.measure, row.bucket)):
                reasons = (why, *(reason for reason in reasons if reason != why))
            alert_id = stable_id(self._state.count("alerts"), snapshot.time, self._keys[n], row.state)
            was = None if previous[n] == UNSEEN else STATE_NAMES[previous[n]]
            alerts.append(alert_on(row, "limit", alert_id, snapshot.time, was, reasons))
        return usage, alerts

    def _retire(self, time: datetime | None) -> list[Alert]:
        """Close the alerts of limits that have left the configuration."""
        alerts = []
        for key in sorted(self._stored.rows.keys() - set(self._keys)):
            previous = self._stored.rows[key].state
            self._stored.drop(key)
            if previous != "ok":
                limit, node, measure, bucket = msgspec.json.decode(key)
                row = LimitRow(limit, node, measure, bucket, None, None, "ok", None, None)
                alert_id = stable_id(self._state.count("alerts"), time, key)
                reason = "the limit was removed from the configuration"
                alerts.append(alert_on(row, "limit", alert_id, time, previous, (reason,)))
        return alerts
