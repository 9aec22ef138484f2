"""The configured limits as arrays, one row a bucket, and the rules that give each row its state."""

from collections.abc import Collection, Iterable, Mapping
from math import inf, isnan
from typing import NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from pricing.arrays import Floats, Ints
from streams.config.limits import Limit
from streams.config.settings import Settings
from streams.engine.data_quality import INCOMPLETE, STATUS_NAMES, WAITING
from streams.engine.limits.trust import Trust
from streams.events.outputs import LimitRow, LimitState

OK, WARNING, BREACH, UNKNOWN, UNSEEN = range(5)  # UNSEEN: unknown ever since the monitor first started
STATE_NAMES: tuple[LimitState, ...] = (*get_args(LimitState), "unknown")

LimitKey = tuple[str, str, str, str | None]  # a row's limit id, node, measure and bucket
Increased = Mapping[tuple[str, str | None], tuple[float, float]]  # temporary bounds, by limit and bucket

_DUST = 1e-6  # money; less than this past a bound of zero is rounding


class LimitUsage(NamedTuple):
    """Each limit row's value, utilisation and state on one step. An incomplete node's are partial sums."""

    values: Floats
    utilisation: Floats
    states: Ints
    trust: Trust

    @property
    def status(self) -> Ints:
        return self.trust.status

    @property
    def absent(self) -> NDArray[np.bool_]:
        return self.trust.absent


class LimitTable:
    """The limits in force, a row for each bucket.

    Utilisation is the distance from a limit's centre, as a fraction of the room on that side.
    """

    def __init__(self, settings: Settings, increased: Increased | None = None) -> None:
        found = [
            (limit, bucket, *where)
            for limit in settings.config.limits
            for bucket, where in limit.buckets(settings).items()
        ]
        self.limits = [limit for limit, *_ in found]
        self.buckets = [bucket for _, bucket, *_ in found]
        self.columns = np.array([column for _, _, column, _ in found], dtype=np.int64)
        self._needing: dict[str, list[int]] = {}  # the rows that each quote's absence leaves unknown
        for n, (*_, needs) in enumerate(found):
            for name in needs:
                self._needing.setdefault(name, []).append(n)
        self.keys: list[LimitKey] = [
            (limit.id, limit.node, limit.measure, bucket) for limit, bucket, *_ in found
        ]
        self.rows_of: dict[str, list[int]] = {}  # by node
        for n, limit in enumerate(self.limits):
            self.rows_of.setdefault(limit.node, []).append(n)
        self.linear = np.array([limit.definition.is_linear for limit in self.limits], dtype=bool)
        self.scenario_rows = np.flatnonzero(~self.linear).tolist()  # rows whose `columns` mean nothing
        bounds = [_in_force(limit, bucket, increased or {}) for limit, bucket, *_ in found]
        low, high = np.array(bounds, dtype=float).reshape(-1, 2).T
        self._shown = [finite(*pair) for pair in bounds]
        self._centre = np.array([_centre(*pair) for pair in bounds])
        self.warn = np.array([limit.warn for limit in self.limits])
        self.hysteresis = np.array([limit.hysteresis for limit in self.limits])
        self._below, self._above = self._centre - low, high - self._centre
        # A bound of zero leaves no room to take a fraction of, so the other bound lends its scale.
        other = np.maximum(self._below, self._above)
        self._wall_scale = np.where(np.isfinite(other), other, 1.0)
        self._warn_at = np.where(self.warn < 1, self.warn, inf)
        self._has_wall = not (np.minimum(self._below, self._above) > 0).all()
        self._far_inside = np.minimum(self._warn_at, 1) - self.hysteresis

    def absent(self, quotes: Collection[str]) -> NDArray[np.bool_]:
        absent = np.zeros(len(self.limits), dtype=bool)
        for name in quotes:
            absent[self._needing.get(name, [])] = True
        return absent

    def name(self, row: int) -> str:
        return with_bucket(self.limits[row].id, self.buckets[row])

    def offset(self, values: Floats) -> Floats:
        offset: Floats = values - self._centre
        return offset

    def band(self, utilisation: Floats, beyond: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """The values between which each row is used no more than this: within its limit, unless `beyond`."""
        share = np.maximum(utilisation, 1e-9)
        past = np.where(beyond, np.maximum(share - 1, 0.0), 0.0)
        below, above = (
            np.where(room > 0, np.where(beyond, share, np.minimum(share, 1)) * room, past * self._wall_scale)
            for room in (self._below, self._above)
        )
        return self._centre - below, self._centre + above

    def used(self, values: Floats, rows: slice | list[int] = slice(None)) -> Floats:
        """The utilisation of these values of the `rows`."""
        offset = values - self._centre[rows]
        distance, room = np.abs(offset), np.where(offset >= 0, self._above[rows], self._below[rows])
        if not self._has_wall:
            return np.asarray(distance / room)
        past_wall = (distance > _DUST) * (1 + distance / self._wall_scale[rows])
        return np.asarray(np.divide(distance, room, out=past_wall, where=room > 0))

    def used_within(self, row: int, value: float, margin: float) -> tuple[float, float]:
        """The least and the most utilisation of any value within `margin` of this one."""
        if margin == inf:
            return 0.0, inf
        ends = self.used(np.array([value - margin, value + margin]), [row, row]).tolist()
        return 0.0 if abs(value - self._centre[row]) <= margin else min(ends), max(ends)

    def judge(self, values: Floats, previous: Ints, trust: Trust) -> LimitUsage:
        """No breach opens on an estimate's error, and none closes if a doubt could undo that."""
        used, status, absent = self.used(values), trust.status, trust.absent
        # Most rows are known and far inside their limits, which leaves nothing to decide.
        states, blind = np.full(len(values), OK), status >= WAITING
        if len(n := (~(used < self._far_inside) | (previous == BREACH) | blind | absent).nonzero()[0]):
            was_breach, blind = previous[n] == BREACH, blind[n] | np.isnan(values[n])
            was_raised = was_breach | (previous[n] == WARNING)
            hysteresis, known = self.hysteresis[n], ~absent[n]
            states[n[used[n] >= self._warn_at[n] - was_raised * hysteresis]] = WARNING
            states[n[blind | ~known]] = UNKNOWN
            states[n[(used[n] > 1 - was_breach * hysteresis) & known]] = BREACH
            states[n[was_breach & blind]] = BREACH
            for row in n[known & ~blind].tolist() if trust.doubts or trust.error else ():
                if previous[row] == BREACH:
                    if self.used_within(row, values[row], trust.margin(row))[1] > 1 - self.hysteresis[row]:
                        states[row] = BREACH
                elif (
                    states[row] == BREACH
                    and self.used_within(row, values[row], trust.error.get(row, 0.0))[0] <= 1
                ):
                    states[row] = WARNING
        return LimitUsage(values, used, states, trust)

    def binding(self, usage: LimitUsage, rows: Iterable[int]) -> list[int]:
        """The rows that count: a limit on every bucket has nothing to say of an absent quote."""
        return [
            n
            for n in rows
            if not (usage.absent[n] and self.limits[n].bucket is None and usage.status[n] < WAITING)
        ]

    def is_path_dependent(self, usage: LimitUsage) -> bool:
        """Whether any state would differ had the steps before this one gone otherwise."""
        from_ok, from_breach = (
            self.judge(usage.values, np.full(len(self.limits), was), usage.trust) for was in (OK, BREACH)
        )
        return bool((from_ok.states != from_breach.states).any())

    def rows(self, usage: LimitUsage, chosen: Iterable[int] | None = None) -> tuple[LimitRow, ...]:
        """A partial sum is shown only where it is itself a breach: elsewhere it would read as headroom."""
        numbers = list(range(len(self.limits)) if chosen is None else chosen)
        picked = (
            array.take(np.array(numbers, np.int64)).tolist()
            for array in (*usage[:3], usage.status, usage.absent)
        )
        rows = []
        for n, value, used, state, status, absent in zip(numbers, *picked, strict=True):
            if absent or isnan(value) or not (status < WAITING or used > 1):
                value, used, status = None, None, INCOMPLETE
            (limit, node, measure, bucket), (low, high) = self.keys[n], self._shown[n]
            said = STATUS_NAMES[status], usage.trust.reasons.get(n, ())
            rows.append(
                LimitRow(limit, node, measure, bucket, value, used, STATE_NAMES[state], low, high, *said)
            )
        return tuple(rows)


def finite(low: float, high: float) -> tuple[float | None, float | None]:
    return low if low > -inf else None, high if high < inf else None


def with_bucket(name: str, bucket: str | None) -> str:
    return f"{name} {bucket}" if bucket else name


def _in_force(limit: Limit, bucket: str | None, increased: Increased) -> tuple[float, float]:
    lows, highs = zip(
        limit.bounds,
        *(increased[key] for key in {(limit.id, bucket), (limit.id, None)} if key in increased),
        strict=True,
    )
    return min(lows), max(highs)


def _centre(low: float, high: float) -> float:
    """Zero if it is allowed, else the corridor's middle, else twice the one bound."""
    if low <= 0 <= high:
        return 0.0
    if low > -inf and high < inf:
        return (low + high) / 2
    return 2 * (low if low > 0 else high)
