"""Events as dictionaries, and a monitor to send them to."""

import json
import tomllib

import msgspec

from streams.config.settings import settings_from
from streams.events.decoding import decode_each
from streams.events.outputs import as_json
from streams.hedgers.ad_hoc import rule_for
from streams.pipeline.replay import Replay

CURVES = """
clock = "events"
[curves.USD-SOFR]
quotes = ["USD-SOFR.OIS.1Y", "USD-SOFR.OIS.2Y", "USD-SOFR.OIS.5Y", "USD-SOFR.OIS.10Y", "USD-SOFR.OIS.30Y"]
[curves.UST]
quotes = ["UST.PAR.2Y", "UST.PAR.10Y"]
"""
DV01_LIMIT = """
[[limits]]
id = "usd-dv01"
node = "firm/usd"
measure = "dv01"
limit = 100000
"""
HEDGES = """
[[hedges]]
node = "firm/usd"
book = "firm/usd/hedges"
instruments = ["USD-SOFR.OIS.2Y", "USD-SOFR.OIS.10Y"]
"""
RATES = {f"USD-SOFR.OIS.{tenor}": 0.04 for tenor in ("1Y", "2Y", "5Y", "10Y", "30Y")}
RATES |= {"UST.PAR.2Y": 0.042, "UST.PAR.10Y": 0.045}


def day(date):
    return {"type": "day", "date": date}


def tick(quote, value, time=None):
    return {"type": "tick", "quote": quote, "value": value} | ({"time": time} if time else {})


def fixing(date, value=0.04):
    return {"type": "fixing", "index": "USD-SOFR", "date": str(date), "value": value}


def market(date="2025-02-10", shift=0.0, time=None):
    return [day(date), *(tick(quote, rate + shift, time) for quote, rate in RATES.items())]


def trade(trade_id, instrument, book="firm/usd/swaps", version=1):
    return {"type": "trade", "id": trade_id, "version": version, "book": book, "instrument": instrument}


def swap(trade_id, millions, book="firm/usd/swaps", version=1, **terms):
    """By default a ten-year receiver, whose dv01 is about -820 a million."""
    instrument = {
        "kind": "swap",
        "index": "USD-SOFR",
        "side": "receive" if millions > 0 else "pay",
        "notional": abs(millions) * 1e6,
        "start": "2025-02-12",
        "end": "2035-02-12",
        "rate": 0.04,
    }
    return trade(trade_id, instrument | terms, book, version)


def bond(trade_id, millions, book="firm/usd/bonds", version=1, **terms):
    instrument = {"kind": "bond", "curve": "UST", "face": millions * 1e6, "coupon": 0.04}
    return trade(trade_id, instrument | {"start": "2024-08-15", "end": "2034-08-15"} | terms, book, version)


def limit(name, measure, size, node="firm/usd", **keys):
    keys = {"id": name, "node": node, "measure": measure, "limit": size} | keys
    return "[[limits]]\n" + "".join(
        f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value is not None
    )


def cancel(trade_id, version=2):
    return {"type": "cancel", "id": trade_id, "version": version}


def line(event):
    return event if isinstance(event, bytes) else json.dumps(event).encode()


def lines(events):
    return b"".join(line(event) + b"\n" for event in events)


def settings(config):
    return settings_from(tomllib.loads(config))


class Session:
    """Each `send` is at least one step."""

    def __init__(self, config=CURVES + DV01_LIMIT, state=None, **options):
        self.replay = Replay(settings(config), state, **options)
        self._lines = 0

    def entries(self, *events):
        self._lines += len(events)
        return decode_each(map(line, events), "test", self._lines - len(events) + 1)

    def send(self, *events):
        return msgspec.json.decode(msgspec.json.encode(list(self.replay.run(self.entries(*events)))))

    def states(self, *events):
        return [output["state"] for output in self.send(*events) if output.get("kind") == "limit"]

    def hedge(self, node="firm/usd", method=None, **keys):
        return self.replay.hedge(rule_for(self.replay.settings, node, method, keys))

    def risk(self, **options):
        return as_json(self.replay.report(**options))

    def node(self, name="firm/usd"):
        return self.risk()["nodes"][name]

    def limit(self, name="usd-dv01", bucket=None):
        return next(row for row in self.risk()["limits"] if (row["id"], row["bucket"]) == (name, bucket))


def without_pnl(nodes):
    """For results that came by different paths, and so differ in what the book was at the close."""
    return {
        name: {k: v for k, v in node.items() if k not in ("pnl", "unavailable")}
        for name, node in nodes.items()
    }


def assert_same(ours, theirs, at="", tolerance=1e-5):
    """Equal documents, but for rounding in money."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        assert ours.keys() == theirs.keys(), at
        for key in ours:
            assert_same(ours[key], theirs[key], f"{at}/{key}", tolerance)
    elif isinstance(ours, list) and isinstance(theirs, list):
        assert len(ours) == len(theirs), at
        for n, pair in enumerate(zip(ours, theirs, strict=True)):
            assert_same(*pair, f"{at}/{n}", tolerance)
    elif isinstance(ours, float) and isinstance(theirs, float):
        assert abs(ours - theirs) <= tolerance, (at, ours, theirs)
    else:
        assert ours == theirs, (at, ours, theirs)
