"""The limit tracker: it remembers each limit's state, and alerts when one changes."""

from collections.abc import Iterator
from datetime import datetime
from math import isnan
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from pricing.arrays import Floats, Ints
from pricing.dates.days import Day
from streams.config.freshness import FRESHNESS
from streams.config.settings import Settings
from streams.engine.data_quality import INCOMPLETE, STALE, WAITING, DataQualityIssue
from streams.engine.data_quality import OK as SOUND
from streams.engine.hierarchy import BookHierarchy, shortened
from streams.engine.limits.table import (
    BREACH,
    OK,
    STATE_NAMES,
    UNKNOWN,
    UNSEEN,
    Increased,
    LimitTable,
    LimitUsage,
)
from streams.engine.limits.trust import Trust, resting_on, slack
from streams.engine.market import MarketSnapshot
from streams.engine.scenarios.risk import ScenarioRisk
from streams.engine.state import State
from streams.events.outputs import Alert, LimitRow, LimitState, alert_on, stable_id

ESTIMATE = "it is an estimate, until the next scenario run"


class _StoredState(msgspec.Struct, frozen=True):
    state: LimitState
    since: datetime | None
    close: Day | None = None  # that a loss is counted from


class Checked(NamedTuple):
    """The limits after a step."""

    usage: LimitUsage
    alerts: list[Alert]
    lapsed: list[int]  # rows whose breach was of a day that is over


class LimitTracker:
    """Checks each step's risk against the limit table, and stores every change of state."""

    def __init__(self, settings: Settings, state: State, increased: Increased) -> None:
        self.table = LimitTable(settings, increased)
        self._state, self._columns = state, settings.columns
        self._stored = state.table("limits", _StoredState)
        self._keys = [msgspec.json.encode(key).decode() for key in self.table.keys]
        stored = [self._stored.rows.get(key) for key in self._keys]
        self._states = np.array(
            [STATE_NAMES.index(was.state) if was else UNSEEN for was in stored], dtype=int
        )
        self._hierarchy: BookHierarchy | None = None

    def check(
        self, snapshot: MarketSnapshot, hierarchy: BookHierarchy, rows: Floats, scenario_risk: ScenarioRisk
    ) -> Checked:
        alerts: list[Alert] = []
        if hierarchy is not self._hierarchy:
            if self._hierarchy is None:
                alerts += self._retire(snapshot.time)
            if self._hierarchy is None or hierarchy.row_of is not self._hierarchy.row_of:
                self._nodes = np.array(
                    [hierarchy.row_of[limit.node] for limit in self.table.limits], dtype=int
                )
            self._hierarchy, self._trust = hierarchy, self._by_inputs(snapshot, hierarchy, rows)
        previous, trust = self._states, self._trust
        values, judged_from = rows.take(self._nodes * rows.shape[1] + self.table.columns), previous
        awaited, lapsed = list[int](), list[int]()
        if self.table.scenario_rows:
            trust, awaited = self._add_scenarios(values, trust, scenario_risk)
            if lapsed := self._lapsed(scenario_risk.book_close, awaited):
                judged_from = previous.copy()
                judged_from[lapsed] = OK
        if trust.doubts:
            trust = self._with_slack(trust, judged_from, snapshot, rows, scenario_risk)
        usage = self.table.judge(values, judged_from, trust)
        if trust.error:
            usage = self._marked_as_estimates(usage)
        return Checked(
            usage, alerts + self._changes(usage, awaited, snapshot.time, scenario_risk.book_close), lapsed
        )

    def _by_inputs(self, snapshot: MarketSnapshot, hierarchy: BookHierarchy, rows: Floats) -> Trust:
        """Each row has its node's status, unless none of the node's doubts can touch it."""
        table, status = self.table, hierarchy.status[self._nodes]
        absent, reasons, doubts = table.absent(snapshot.absent), {}, {}
        for n in np.flatnonzero(status).tolist():
            node = table.limits[n].node
            if status[n] > STALE:
                reasons[n] = hierarchy.reasons[node]
            elif own := resting_on(table.limits[n], table.buckets[n], hierarchy.doubts[node], self._columns):
                doubts[n], reasons[n] = own, shortened(doubt.reason for doubt in own)
            else:
                status[n] = SOUND
        for n, doubt in self._beside_gaps(hierarchy, rows):
            if status[n] <= STALE and not absent[n]:
                status[n], doubts[n] = STALE, [*doubts.get(n, ()), doubt]
                reasons[n] = (*reasons.get(n, ()), doubt.reason)
        for n in np.flatnonzero(absent).tolist():
            reasons[n] = (f"{table.buckets[n]} is absent", *reasons.get(n, ()))
        return Trust(status, absent, reasons, doubts, market=snapshot.issues)

    def _beside_gaps(self, hierarchy: BookHierarchy, rows: Floats) -> Iterator[tuple[int, DataQualityIssue]]:
        """A bucket takes up an absent quote's risk, which may be little to its node and much to its limit."""
        if (filled := hierarchy.filled) is None:
            return
        table, columns = self.table, self._columns
        quotes, by_quote = columns.spec.quotes, columns.delta | columns.basis_delta | columns.vega
        for n, bucket in enumerate(table.buckets):
            group = quotes[bucket].group if bucket in quotes and table.linear[n] else None
            if gaps := [name for name in hierarchy.gaps if quotes[name].group == group]:
                truer, value = filled[self._nodes[n]], rows[self._nodes[n], table.columns[n]]
                unpinned = sum(abs(truer[by_quote[name]]) for name in gaps)
                least, most = table.used_within(n, value, min(abs(truer[table.columns[n]] - value), unpinned))
                if most - least > 2 * FRESHNESS.estimate_share:
                    reason = (
                        f"it holds risk that lies on {gaps[0]}{' and others' * bool(gaps[1:])}, now absent"
                    )
                    yield n, DataQualityIssue(gaps[0], reason, STALE)

    def _add_scenarios(self, values: Floats, trust: Trust, risk: ScenarioRisk) -> tuple[Trust, list[int]]:
        """Fills in the rows that rest on scenario runs. Also gives those that only wait for the next run."""
        status, reasons, doubts = trust.status.copy(), dict(trust.reasons), dict(trust.doubts)
        errors, awaited = {}, []
        for n in self.table.scenario_rows:
            _, node, measure, bucket = self.table.keys[n]
            values[n], said = risk.value(node, measure, bucket), []
            if isnan(values[n]):
                said = list(filter(None, [risk.why_not(node, measure, bucket)]))
                if risk.is_awaited(measure, node) and status[n] < WAITING:
                    awaited.append(n)
            else:
                if found := risk.doubts(node, measure):
                    said, doubts[n] = [doubt.reason for doubt in found], [*found, *doubts.get(n, ())]
                    status[n] = max(status[n], STALE)
                exact, error = risk.estimate(node, measure, bucket)
                # If the run's own figure was a breach, it is none of the estimate's making.
                if error and (self._states[n] == BREACH or self.table.used_within(n, exact, 0.0)[0] <= 1):
                    errors[n] = error
            if said:
                reasons[n] = shortened((*said, *reasons.get(n, ())))
        return trust._replace(status=status, reasons=reasons, doubts=doubts, error=errors), awaited

    def _lapsed(self, close: Day | None, awaited: list[int]) -> list[int]:
        """The losses in breach that were counted from an earlier close. Each day's starts afresh."""
        lapsed = []
        for n in self.table.scenario_rows:
            if (
                self._states[n] == BREACH
                and self.table.limits[n].definition.needs == "close"
                and close is not None
            ):
                stored = self._stored.rows[self._keys[n]]
                if n in awaited or any(doubt.subject == "date" for doubt in self._node_doubts(n)):
                    continue
                if stored.close != close:
                    self._stored.put(self._keys[n], replace(stored, close=close))
                    lapsed += [n] * (stored.close is not None)
        return lapsed

    def _node_doubts(self, row: int) -> list[DataQualityIssue]:
        return self._hierarchy.doubts.get(self.table.limits[row].node, []) if self._hierarchy else []

    def _with_slack(
        self, trust: Trust, previous: Ints, snapshot: MarketSnapshot, rows: Floats, risk: ScenarioRisk
    ) -> Trust:
        found = {
            n: slack(
                self.table.limits[n],
                trust.doubts[n],
                rows[self._nodes[n]],
                snapshot.market,
                self._columns,
                risk.largest_move,
            )
            for n in np.flatnonzero(previous == BREACH).tolist()
            if n in trust.doubts
        }
        return trust._replace(slack=found)

    def _marked_as_estimates(self, usage: LimitUsage) -> LimitUsage:
        """An estimate is stale if it may be far out, or if its row's state waits for the exact figure."""
        table, trust = self.table, usage.trust
        status, reasons = trust.status.copy(), dict(trust.reasons)
        for n, error in trust.error.items():
            used, most = usage.utilisation[n], table.used_within(n, usage.values[n], error)[1]
            is_in_breach = used > 1 - table.hysteresis[n] * (usage.states[n] == BREACH)
            if is_in_breach != (usage.states[n] == BREACH) or (
                not is_in_breach and most - used > FRESHNESS.estimate_share
            ):
                status[n], reasons[n] = max(status[n], STALE), (*reasons.get(n, ()), ESTIMATE)
        return usage._replace(trust=trust._replace(status=status, reasons=reasons))

    def _changes(
        self, usage: LimitUsage, awaited: list[int], time: datetime | None, close: Day | None
    ) -> list[Alert]:
        previous, status, alerts = self._states, usage.status, list[Alert]()
        self._states = usage.states.copy()
        self._states[awaited] = previous[awaited]  # the moment that a scenario run takes is no news
        if not (self._states != previous).any():
            return alerts
        # Nor is waiting for the first market, or a limit that starts out well.
        starting = (previous == UNSEEN) & (usage.states == UNKNOWN) & (status != INCOMPLETE)
        self._states[starting] = UNSEEN
        changed = np.flatnonzero(self._states != previous).tolist()
        for n, row in zip(changed, self.table.rows(usage, changed) if changed else (), strict=True):
            self._stored.put(self._keys[n], _StoredState(row.state, time, close))
            if (previous[n], self._states[n]) == (UNSEEN, OK):
                continue
            alert_id = stable_id(self._state.count("alerts"), time, self._keys[n], row.state)
            was = None if previous[n] == UNSEEN else STATE_NAMES[previous[n]]
            alerts.append(alert_on(row, "limit", alert_id, time, was, row.reasons))
        return alerts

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
