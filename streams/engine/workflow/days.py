"""Each day's record: every limit's peak, its utilisation through the day, and closing exposures."""

from collections import deque
from datetime import date, datetime, timedelta
from math import isnan
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from pricing.arrays import Floats
from pricing.risk.columns import TOTALS
from streams.engine.data_quality import STATUS_NAMES, WAITING
from streams.engine.limits.table import LimitKey, LimitTable
from streams.engine.risk_engine import StepResult
from streams.engine.state import State

_RISE = 1e-4  # of a limit: a peak is stored again only when it has risen by this much
_SAVE_EVERY, _SAVE_AFTER_TRADES = timedelta(minutes=5), timedelta(minutes=1)
_RECENT_SECONDS, _RECENT_POINTS = 2, 450  # the last quarter of an hour is also kept finely, in memory alone


class Peak(msgspec.Struct, frozen=True):
    """A limit row's highest utilisation on one date."""

    date: date
    id: str
    node: str
    measure: str
    bucket: str | None
    value: float
    utilisation: float
    time: datetime


class Point(msgspec.Struct, frozen=True):
    """Each limit's highest utilisation, over its buckets, from `time` until the next. Null is unknown."""

    time: datetime
    used: dict[str, float | None]


class DayRecord(msgspec.Struct, frozen=True):
    """One date's exposures and limits as of the step at `time`, and its peaks."""

    date: date
    time: datetime | None
    nodes: dict[str, dict[str, Any]]
    limits: list[dict[str, Any]]
    peaks: list[Peak]


class DailyRecords:
    """Follows the steps, and stores a `DayRecord` for each valuation date."""

    def __init__(self, state: State) -> None:
        self._records = state.table("days", DayRecord)
        self._peaks = state.table("peaks", Peak)
        self._minutes = state.table("utilisation", Point)
        self._date = next((peak.date for peak in self._peaks.rows.values()), None)
        self._recent: deque[tuple[datetime, list[str], Floats]] = deque(maxlen=_RECENT_POINTS)
        self._minute: tuple[datetime, list[str], Floats] | None = None
        self._table: LimitTable | None = None
        self._saved: datetime | None = None
        self._traded = False

    def observe(self, result: StepResult, last: StepResult | None) -> None:
        now, today = result.step.snapshot.time, result.step.date
        if now is None or today is None:
            return
        if today != self._date:
            self._end_day(last)
            self._date, self._table, self._saved = today, None, None
            known = self._records.rows.get(str(today))  # if the date went back
            for peak in known.peaks if known else ():
                self._peaks.put(_key((peak.id, peak.node, peak.measure, peak.bucket)), peak)
        if result.table is not self._table:
            self._lay_out(result.table)
        (values, used, _, _), status, absent = result.usage, result.usage.status, result.usage.absent
        used = np.where(((status < WAITING) | (used > 1)) & ~absent & ~np.isnan(values), used, np.nan)
        for n in np.flatnonzero(used > self._highest + _RISE).tolist():
            self._highest[n] = used[n]
            self._peaks.put(
                self._keys[n], Peak(today, *result.table.keys[n], float(values[n]), float(used[n]), now)
            )
        if len(used):
            self._sample(now, np.fmax.reduceat(used, self._starts))
        self._traded |= bool(result.step.changes)
        if self._saved is None or now - self._saved >= (_SAVE_AFTER_TRADES if self._traded else _SAVE_EVERY):
            self._saved, self._traded = now, False  # in case the monitor is not running when the date ends
            self._records.put(str(today), self._record(today, result))

    def series(self) -> list[Point]:
        recent = [_point(*sample) for sample in self._recent]
        since = recent[0].time if recent else None
        earlier = (
            point for _, point in sorted(self._minutes.rows.items()) if since is None or point.time < since
        )
        return [*earlier, *recent]

    def record(self, day: date | None, result: StepResult) -> DayRecord | None:
        """Today's is as it stands."""
        if (today := result.step.date) is not None and day in (None, today):
            return self._record(today, result)
        return self._records.rows.get(str(day))

    def _lay_out(self, table: LimitTable) -> None:
        self._table = table
        self._keys = list(map(_key, table.keys))
        stored = (self._peaks.rows.get(key) for key in self._keys)
        self._highest = np.array([-1.0 if peak is None else peak.utilisation for peak in stored])
        starts = {limit.id: n for n, limit in reversed(list(enumerate(table.limits)))}
        self._ids, self._starts = list(starts)[::-1], np.array(list(starts.values())[::-1], int)

    def _sample(self, now: datetime, used: Floats) -> None:
        slot = now - timedelta(seconds=now.second % _RECENT_SECONDS, microseconds=now.microsecond)
        if self._recent and self._recent[-1][:2] == (slot, self._ids):
            used = np.fmax(used, self._recent.pop()[2])
        self._recent.append((slot, self._ids, used))
        minute, last = slot.replace(second=0), self._minute
        if last is not None and last[:2] == (minute, self._ids):
            used = np.fmax(used, last[2])
        elif last is not None:
            self._minutes.put(last[0].isoformat(), _point(*last))
        self._minute = minute, self._ids, used

    def _end_day(self, last: StepResult | None) -> None:
        if self._date is not None:
            ended = last if last is not None and last.step.date == self._date else None
            self._records.put(str(self._date), self._record(self._date, ended))
        for table in (self._peaks, self._minutes):
            for key in list(table.rows):
                table.drop(key)
        self._recent.clear()
        self._minute = None

    def _record(self, day: date, result: StepResult | None) -> DayRecord:
        peaks = sorted(self._peaks.rows.values(), key=lambda peak: -peak.utilisation)
        if result is None:
            return replace(self._records.rows.get(str(day)) or DayRecord(day, None, {}, [], []), peaks=peaks)
        hierarchy, exposures = result.hierarchy, {}
        for name, n in hierarchy.row_of.items():
            figures = {total: float(result.rows[n, column]) for total, column in TOTALS.items()}
            figures |= result.scenario_risk.headline(name)
            whole = hierarchy.is_complete(name)
            exposures[name] = {
                "status": STATUS_NAMES[hierarchy.status[n]],
                "reasons": list(hierarchy.reasons.get(name, ())),
                "trades": hierarchy.live[name],
                **{total: value if whole and not isnan(value) else None for total, value in figures.items()},
            }
        limits = msgspec.to_builtins(list(result.table.rows(result.usage)))
        return DayRecord(day, result.step.snapshot.time, exposures, limits, peaks)


def _key(row: LimitKey) -> str:
    return msgspec.json.encode(row).decode()


def _point(time: datetime, ids: list[str], used: Floats) -> Point:
    return Point(
        time, {name: None if isnan(x) else round(x, 4) for name, x in zip(ids, used.tolist(), strict=True)}
    )
