"""Writes a simulated sample of the stored state and of each topic's messages, in the present format.

Run `python -m tests.formats.write_sample` just before a format is first released, and never after.
"""

from collections import defaultdict
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from streams.cluster.kafka.archive import archived, copied_from
from streams.cluster.outbox import _ROLES, _by_node
from streams.cluster.shards.messages import StepRequest, valuation_digest
from streams.events.decoding import decode
from streams.events.outputs import NodeRisk, stable_id
from streams.events.schemas import schema_of
from streams.events.workflow import Acknowledge, AskIncrease, DecideIncrease, DecideProposal
from streams.runtime.inbox import LogPosition
from streams.runtime.store import COUNTED, FORMAT
from tests.support import mixed
from tests.support.events import HEDGES, Session, cancel, day, fixing, limit, line, swap, tick, trade
from tests.support.mixed import BOND, INSTRUMENTS, SWAP

CONFIG = (
    "# Simulated.\n"
    + mixed.CONFIG.replace("[curves.GBP-SONIA]", "[curves.GBP-SONIA]\nstale_after_seconds = 60")
    + limit("usd-dv01", "dv01", 100_000)
    + limit("usd-10y", "key_rate", None, bucket="10Y", min=-5e5, max=4e5, warn=0.9, hysteresis=0.05)
    + limit("loss", "loss", 1e8, node="firm")
    + HEDGES
    + '[[stress]]\nid = "up-100"\nshift_bp = 100\n'
    + '[feeds.deals]\nnodes = ["elsewhere"]\nsilent_after_seconds = 1e6\n'
)

_EURIBOR = "EUR-EURIBOR6M"
_YEAR = {"start": "2025-03-12", "end": "2026-03-12"}
_PERIOD = _YEAR | {"pay": "2026-03-12"}
_ROLLS = {"frequency": "6M", "payment_lag": 1, "end_of_month": True}
_OBSERVED = {"lookback": 2, "observation_shift": True, "lockout": 1}
_HALVES = _YEAR | _ROLLS | {"notionals": [5e7, 4e7]}
_STUBS = [
    {"start": start, "end": end, "pay": end} | terms
    for start, end, terms in (
        ("2025-03-12", "2025-07-14", {"indices": ["EUR-EURIBOR3M", _EURIBOR], "fixing": "2025-03-07"}),
        ("2025-07-14", "2026-03-12", {"own_term": True, "spread": 0.001}),
    )
]
_FX = {"discount": ["EUR-ESTR", "USD-SOFR"], "pair": "EURUSD"}
_DELIVERABLE = {"coupon": 0.04, "end": "2032-02-15", "start": "2024-12-01", "first_coupon": "2025-08-15"}
_FLOOR = INSTRUMENTS["cap"] | {"kind": "floor"}
# With the mixed book, these use every field of every kind.
_OPTIONAL_TERMS = [
    SWAP | _HALVES | _OBSERVED | {"spread": 0.001, "day_count": "30/360", "stub": "long_back"},
    INSTRUMENTS["euribor swap"]
    | _YEAR
    | {"fixed_periods": [_PERIOD | {"share": 0.5, "rate": 0.03}], "floating_periods": _STUBS},
    INSTRUMENTS["basis swap"] | _ROLLS | {"stub": "short_back"},
    INSTRUMENTS["basis swap"] | _YEAR | {"periods": [_PERIOD], "other_periods": [_PERIOD]},
    INSTRUMENTS["deposit"] | {"day_count": "ACT/365F"},
    INSTRUMENTS["repo"] | {"day_count": "ACT/365F", "collateral": "T-2034"},
    INSTRUMENTS["fra"] | {"discounting": "afma"},
    BOND
    | {"end": "2027-10-15", "frequency": "1Y", "first_coupon": "2026-08-15", "last_coupon": "2027-08-15"}
    | {"day_count": "30E/360", "outstanding": [1, 0.5, 0.25], "spread": 0.002},
    INSTRUMENTS["floating note"] | _OBSERVED | {"curve": "UST", "spread": 0.002, "frequency": "6M"},
    INSTRUMENTS["bond forward"] | {"repo_curve": "USD-SOFR"},
    INSTRUMENTS["bond future"] | {"deliverables": [_DELIVERABLE], "price_quote": "T-2034"},
    INSTRUMENTS["fx forward"] | _FX,
    INSTRUMENTS["fx swap"] | _FX,
    {"kind": "cash_flow", "curve": "UST", "date": "2027-03-01", "amount": -1e5},
    INSTRUMENTS["swaption"] | {"settlement": "cash"},
    *(each | _HALVES | {"strikes": [0.04, 0.05], "payout": 0.01} for each in (INSTRUMENTS["cap"], _FLOOR)),
    *(each | _YEAR | {"periods": [_PERIOD]} for each in (INSTRUMENTS["cap"], _FLOOR, INSTRUMENTS["collar"])),
    INSTRUMENTS["collar"] | _HALVES | {"cap_strikes": [0.05, 0.06], "floor_strikes": [0.02, 0.01]},
    INSTRUMENTS["bond option"] | {"style": "bermudan", "exercise_dates": ["2025-08-11"]},
    INSTRUMENTS["callable bond"] | {"style": "american"},
]


class _Run:
    """The pipeline as the live coordinator drives it, with every message kept by topic."""

    def __init__(self):
        self.session = Session(CONFIG, workflow=True)
        self.pipeline = self.session.replay.pipeline
        self.engine, self.workflow = self.pipeline.engine, self.pipeline.workflow
        self.messages = defaultdict(list)

    def send(self, *events):
        self.workflow.prepare(datetime(2025, 2, 10, tzinfo=UTC))
        self.messages["events"] += map(line, events)
        self._publish(filter(None, map(self.engine.apply, self.session.entries(*events))))
        self.session.replay.step(hedge=True)
        self._publish(self.pipeline.outputs)

    def act(self, act):
        self.pipeline.outputs.clear()
        answer = self.pipeline.execute(act)
        self._publish(self.pipeline.outputs)
        return answer

    def _publish(self, outputs):
        for output in outputs:
            self.messages[_ROLES[type(output)]].append(msgspec.json.encode(output))


def _two_days():
    run = _Run()
    others = [trade(f"terms {n}", terms, "firm/d") for n, terms in enumerate(_OPTIONAL_TERMS)]
    expiring = mixed.held("swaption", expiry="2025-02-10") | {"id": "expiring"}
    close = {"type": "close", "date": "2025-02-07", "quotes": {"UST.PAR.2Y": 0.041}}
    run.send(*mixed.market(), fixing("2025-02-07"), close, *mixed.everything(), *others, expiring)
    run.send(tick("GBP-SONIA.OIS.2Y", 0.04, "2025-02-10T14:00:00Z"))  # the other is then old at the close
    run.send(swap("gone", 1), swap("uncovered", 1, "elsewhere") | {"tags": {"data": "simulated"}})
    run.send(
        day("2025-02-11") | {"confirmed": True},
        cancel("gone"),
        mixed.exercise("bermudan", "2025-02-11", False, 2),
    )
    # A version that is beaten, a cancel of nothing, and a feed's heartbeat.
    run.send(swap("gone", 2), cancel("never booked"), {"type": "heartbeat", "feed": "deals"})
    # Mistyped versions, and their undoing.
    poison, undo = {"version": 10**9}, {"version": 3, "voids_version": 10**9}
    declined = mixed.exercise("bermudan", "2025-02-11", False)
    run.send(swap("gone", 1) | poison, swap("typed", 1) | poison, declined | poison)
    run.send(cancel("gone") | undo | {"if_held": True}, swap("typed", 1) | undo, declined | undo)
    run.send(swap("big", 200) | {"time": "2025-02-11T14:00:00Z"})
    run.send(tick("USD-SOFR.OIS.10Y", 0.0405, "2025-02-11T14:20:00Z"))
    run.act(Acknowledge(run.workflow.breaches.recent()[-1].id, by="trader", reason="hedging"))
    order = run.act(DecideProposal(run.pipeline.proposals.standing[0].id, "accept", by="trader"))
    assert order.trades
    for size, last in ((105_000, "end"), (110_000, None)):
        asked = run.act(AskIncrease("usd-dv01", size=size, by="trader", reason="an auction"))
        for decision in filter(None, ("approve", last)):
            run.act(DecideIncrease(asked.id, decision, by="risk"))
    run.send(swap("bigger", 100) | {"time": "2025-02-11T14:21:00Z"})
    run.act(DecideProposal(run.pipeline.proposals.standing[0].id, "dismiss", by="trader"))
    # A held tick, a curve that cannot be built, and a rejected trade.
    run.send(tick("UST.PAR.2Y", 0.042), tick("UST.PAR.2Y", 0.06))
    run.send(tick("EUR-ESTR.OIS.20Y", None), swap("bad", 1, "firm/e", rate=4.0))
    run.send(*(tick("EUR-ESTR.OIS.20Y", 0.3, f"2025-02-11T14:22:0{second}Z") for second in (0, 5)))
    return run


def _check_every_field_is_used(events):
    used = defaultdict(set)

    def visit(value):
        if isinstance(value, msgspec.Struct):
            used[type(value).__name__] |= msgspec.to_builtins(value).keys()
            value = msgspec.structs.astuple(value)
        for part in value if isinstance(value, tuple) else ():
            visit(part)

    visit(tuple(map(decode, events)))
    for name, schema in schema_of("events")["$defs"].items():
        unused = schema["properties"].keys() - used[name] - {"time"}
        assert not unused, f"no {name} in the sample has {unused}; add one that does"


def sample():
    """By file name, its lines."""
    run = _two_days()
    state, messages, document = run.session.replay.state, run.messages, run.session.risk(by_trade=True)
    _check_every_field_is_used(messages["events"])
    state.table("position", LogPosition).put("events", LogPosition(len(messages["events"]), 12345, 1))
    changes = [*state.take_changes(), *(("sizes", name, b"%d" % state.size(name)) for name in COUNTED)]
    empty = state._tables.keys() - {table for table, _, record in changes if record is not None}
    empty -= {"left_quotes"}  # it has the records of `quotes`, and only while a date is in doubt
    assert not empty, f"the sample leaves {empty} empty; add what fills them"
    # The records are what Redis holds, so this topic stands for both.
    messages["state"] = [
        msgspec.json.encode(
            {"key": message.key.decode(), "value": message.value and msgspec.Raw(message.value)}
        )
        for group in archived([*changes, copied_from(0)])
        for message in group
    ]
    messages["risk"] = [
        msgspec.json.encode(NodeRisk(id=stable_id(document["time"], node), time=document["time"], **node))
        for name, node in _by_node(run.session.replay.report())
        if name in ("firm", "firm/usd")
    ]
    step = run.session.replay.result.step
    market, past, basis = step.snapshot.market, step.close_history, valuation_digest(run.engine.settings)
    values = {group: dict(quotes) for group, quotes in market.values.items()}
    request = StepRequest(
        *("owner", 9, basis, 4, market.today, market.time, values, 1, (), 77, ["big"]),
        *(step.revision, past.version, past.book_close, None),
    )
    messages["steps"] = [msgspec.msgpack.encode(request).hex().encode()]
    expected = {
        "nodes": {
            name: {key: node[key] for key in ("status", "trades")} for name, node in document["nodes"].items()
        },
        "limits": {row["id"]: [row["state"], row["min"], row["max"]] for row in document["limits"]},
        "pv": {name: round(each["pv"], 2) for name, each in document["trades"].items()},
    }
    return {f"{role}.{'hex' if role == 'steps' else 'jsonl'}": found for role, found in messages.items()} | {
        "config.toml": [CONFIG.strip().encode()],
        "expected.json": [msgspec.json.format(msgspec.json.encode(expected), indent=1)],
    }


if __name__ == "__main__":
    (folder := Path(__file__).parent / f"simulated_{FORMAT}").mkdir(exist_ok=True)
    for name, content in sample().items():
        (folder / name).write_bytes(b"\n".join(content) + b"\n")
