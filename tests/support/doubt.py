"""A sloping SOFR curve, and short ways to ask a session about it."""

import json

import msgspec

from streams.engine.pre_trade import PreTradeChecker, read_ticket
from tests.support.events import Session, day, limit, swap, tick

LEVELS = {"1Y": 0.043, "2Y": 0.042, "5Y": 0.041, "10Y": 0.0407, "30Y": 0.039}
SOFR = {f"USD-SOFR.OIS.{tenor}": rate for tenor, rate in LEVELS.items()}
ONE, TWO, FIVE, TEN, THIRTY = SOFR
CURVE = f'clock = "events"\n[curves.USD-SOFR]\nquotes = {json.dumps(list(SOFR))}\n'
RECEIVER = swap("T", 100, "firm/a", start="2025-03-12", end="2035-03-12", rate=0.0407)


def on_firm(name, measure, size, **keys):
    return limit(name, measure, size, "firm", **keys)


def ticks(time=None, shift=0.0):
    return [tick(quote, round(rate + shift, 8), time) for quote, rate in SOFR.items()]


def opening(date="2025-02-10", shift=0.0):
    return [day(date), *ticks(f"{date}T14:00:00Z", shift)]


def session_with(config, *events, **options):
    session = Session(config, **options)
    session.send(*events)
    return session


def quote_of(session, name=TEN):
    return session.risk()["curves"][name.split(".")[0]]["quotes"][name]


def check(session, *events, nodes=None):
    ticket = read_ticket(session.entries(*events), session.replay.engine.trades, nodes)
    return msgspec.json.decode(msgspec.json.encode(PreTradeChecker().check(session.replay.result, ticket)))
