"""A good stream of simulated days, and the slips that a feed makes in one of them."""

import json
import random
from datetime import date, timedelta

from tests.support import markets
from tests.support.doubt import CURVE, SOFR, on_firm
from tests.support.events import cancel, day, fixing, limit, line, swap, tick
from tests.support.history import as_closes

BOOKS = ["firm/a", "firm/b"]
CONFIG = (
    f"hierarchy = {json.dumps(BOOKS)}\n"
    + CURVE
    + "stale_after_seconds = 150\n[feeds.deals]\nsilent_after_seconds = 100\n"
    + "[var]\nconfidence = 0.9\nwindow = 20\n"
    + "".join(
        on_firm(name, name, size)
        for name, size in (("dv01", 3e5), ("delta", 3e5), ("loss", 1e7), ("var", 5e6))
    )
    + "".join(limit(book, "dv01", 2e5, book) for book in BOOKS)
)
MINUTES = 7
_FIXINGS = sorted(markets.fixings(date(2026, 1, 1), years=2))
DAYS = [then for then in _FIXINGS if then >= date(2025, 2, 10)]


def is_a(event, *types):
    return isinstance(event, dict) and event.get("type") in types


class GoodStream:
    """Each minute has a tick of every quote, a heartbeat and, on two days in three, a trade event."""

    def __init__(self, seed):
        self._rng, self._rates, self._last = random.Random(seed), dict(SOFR), {}

    def start(self):
        history = {}
        for then in [then for then in _FIXINGS if then < DAYS[0]][-25:]:
            history[then] = dict(self._move(4))
        seasoned = swap("old", 150, "firm/a", start="2024-12-02", end="2031-12-02")
        past = [fixing(then, 0.043) for then in _FIXINGS if date(2024, 11, 1) < then < DAYS[0]]
        return [
            *as_closes(history),
            *past,
            seasoned,
            swap("long", 60, "firm/b", start="2026-03-12", end="2055-03-12"),
        ]

    def minutes(self, number):
        """Those of a day. The first also has the day event and yesterday's fixing."""
        today = DAYS[number]
        self._move(6)
        found = [
            [*self.market(today, minute), *self._trades(number), beat(today, minute)]
            for minute in range(MINUTES)
        ]
        found[0][:0] = [day(str(today)), fixing(_FIXINGS[_FIXINGS.index(today) - 1], 0.043)]
        return found

    def market(self, today, minute):
        return [tick(quote, rate, stamp(today, minute)) for quote, rate in self._move(0.3).items()]

    def _move(self, bp):
        level = self._rng.gauss(0, bp * 1e-4)
        self._rates = {q: round(r + level + self._rng.gauss(0, bp * 1e-5), 7) for q, r in self._rates.items()}
        return self._rates

    def restated(self):
        """Every trade's last event again, in a higher version."""
        self._last = {name: event | {"version": event["version"] + 1} for name, event in self._last.items()}
        return list(self._last.values())

    def _trades(self, number):
        if number % 3 == 2:
            return []
        name, rng = f"T{self._rng.randrange(6)}", self._rng
        version = self._last.get(name, {}).get("version", 0) + 1
        size = rng.choice([-1, 1]) * rng.randrange(30, 80)
        dealt = swap(name, size, rng.choice(BOOKS), version, start="2026-03-12", end="2036-03-12")
        self._last[name] = cancel(name, version) if version > 1 and rng.random() < 0.2 else dealt
        return [self._last[name]]


def stamp(today, minute):
    return f"{today}T14:{minute:02}:00Z"


def beat(today, minute):
    return {"type": "heartbeat", "feed": "deals", "time": stamp(today, minute)}


def _pick(rng, minutes, *types):
    """The place of one event, of a type that is drawn first, so that rare ones slip as often."""
    kind = rng.choice(types)
    places = [
        (m, n) for m, events in enumerate(minutes) for n, event in enumerate(events) if is_a(event, kind)
    ]
    return rng.choice(places) if places else _pick(rng, minutes, "tick")


def _change(rng, minutes, change, *types):
    m, n = _pick(rng, minutes, *types)
    minutes[m][n : n + 1] = change(minutes[m][n])


def _take(minutes, first, is_taken):
    taken = [event for events in minutes[first:] for event in events if is_taken(event)]
    minutes[first:] = [[event for event in events if not is_taken(event)] for events in minutes[first:]]
    return taken


def _stop(rng, minutes):
    """What a feed fails to send once it stops. The next heartbeat is missed before any trade is."""
    if rng.random() < 0.5:
        quote = rng.choice(list(SOFR))
        return _take(minutes, rng.randrange(MINUTES), lambda event: event.get("quote") == quote)
    first = rng.randrange(MINUTES - 2)
    beats = _take(minutes, first, lambda event: is_a(event, "heartbeat"))
    return _take(minutes, first + 1, lambda event: is_a(event, "trade", "cancel")) + beats


def drop(rng, minutes):
    if rng.random() < 0.5:
        _stop(rng, minutes)
    else:
        _change(
            rng,
            minutes,
            lambda event: [event | {"value": None}] * is_a(event, "tick"),
            "tick",
            "fixing",
            "day",
        )


def repeat(rng, minutes):
    m, n = _pick(rng, minutes, "tick", "trade", "cancel", "fixing", "day")
    if is_a(event := minutes[m][n], "tick") and rng.random() < 0.7:
        slip = event | {"value": event["value"] / 10}
        minutes[m][n : n + 1] = [slip, slip | {"time": event["time"].replace("Z", ".001Z")}]
    else:
        minutes[rng.randrange(m, MINUTES)].append(event)


def delay(rng, minutes):
    if rng.random() < 0.5:
        minutes[-1] += _stop(rng, minutes)
    else:
        m, n = _pick(rng, minutes, "tick", "fixing", "day")
        minutes[rng.randrange(m, MINUTES)].append(minutes[m].pop(n))


def restamp(rng, minutes):
    def change(event):
        if is_a(event, "day"):
            return [
                event
                | {
                    "date": str(
                        date.fromisoformat(event["date"]) + timedelta(rng.choice([-365, -31, 365, 9862]))
                    )
                }
            ]
        then = date.fromisoformat(minutes[0][0]["date"]) + timedelta(rng.choice([-365, -1, 1, 20, 365]))
        return [event | {"time": stamp(then, 3)}]

    _change(rng, minutes, change, "tick", "tick", "trade", "day")


def rescale(rng, minutes):
    def change(event):
        if is_a(event, "trade"):
            return [event | {"instrument": event["instrument"] | {"rate": 4.0}}]
        return [event | {"value": event["value"] * rng.choice([0.01, 0.1, 5, 100, -1])}]

    _change(rng, minutes, change, "tick", "tick", "fixing", "trade")


def truncate(rng, minutes):
    def change(event):
        return [line(event)[: rng.randrange(1, len(line(event)))]]

    _change(rng, minutes, change, "tick", "trade", "trade", "cancel", "fixing", "day")


def mistype(rng, minutes):
    def change(event):
        key = rng.choice([key for key in event if key != "time"])
        if is_a(event, "trade") and rng.random() < 0.3:
            return [event | {"book": event["book"] + "x"}]
        if key == "type":
            return [event | {key: event[key][::-1]}]
        rest = {name: value for name, value in event.items() if name != key}
        return [rng.choice([rest | {key + "x": event[key]}, rest | {key: [event[key]]}])]

    _change(rng, minutes, change, "tick", "trade", "trade", "cancel", "fixing", "day")


SLIPS = [drop, repeat, delay, restamp, rescale, truncate, mistype]
