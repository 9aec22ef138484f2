from collections import defaultdict

from hypothesis import given, settings
from hypothesis import strategies as st

from streams.engine.state import State
from streams.events.decoding import decode
from streams.events.inputs import Event, Unreadable
from tests.support import streams
from tests.support.events import Session, assert_same, line, market, without_pnl


def figures(session):
    risk = session.risk(by_trade=True)
    risk["nodes"] = without_pnl(risk["nodes"])
    values = [(row["id"], row["bucket"], row["value"] or 0.0) for row in risk["limits"]]
    return {key: risk[key] for key in ("date", "nodes", "trades", "absent")} | {
        "limits": list(map(list, values))
    }


def last_words(events):
    """The fewest events that say the same: nothing is ever amended, cancelled or rolled."""
    last = {}
    for event in events:
        key = event["type"] if "id" not in event else "trade", event.get("id") or event.get("quote")
        key += (event["date"],) if event["type"] == "fixing" else ()
        if key not in last or event.get("version", 1) > last[key].get("version", 0):
            last[key] = event
    return sorted((e for e in last.values() if e["type"] != "cancel"), key=lambda event: event["type"])


@settings(max_examples=120)
@given(st.lists(streams.any_event, min_size=10, max_size=60))
def test_the_incremental_state_equals_a_rebuild_from_nothing(events):
    opening, incremental, rebuilt = (
        [*streams.FIXINGS, *market()],
        Session(streams.CONFIG),
        Session(streams.CONFIG),
    )
    incremental.send(*opening)
    for event in events:
        incremental.send(event)
    rebuilt.send(*last_words([*opening, *events]))
    assert_same(figures(incremental), figures(rebuilt))


@settings(max_examples=40)
@given(st.lists(streams.any_event, min_size=10, max_size=40), st.integers(0, 40))
def test_a_monitor_restored_from_its_tables_goes_on_as_if_never_stopped(events, cut):
    steady, stored = Session(streams.CONFIG), defaultdict(dict)
    steady.send(*streams.FIXINGS, *market())
    for event in [b"not an event", *events[:cut]]:
        steady.send(event)
        for table, key, record in steady.replay.state.take_changes():
            stored[table].pop(key, None) if record is None else stored[table].update({key: record})
    restored = Session(streams.CONFIG, State(stored))
    restored._lines = steady._lines  # a rejection names its line
    assert restored.send() == []
    for event in events[cut:]:
        assert_same(restored.send(event), steady.send(event))
    assert_same(restored.risk(), steady.risk())


any_json = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=12) | st.dates().map(str),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3),
    max_leaves=4,
)
TERMS = ["spread", "frequency", "payment_lag", "stub", "lookback", "lockout", "notionals", "first_coupon"]


@settings(max_examples=600)
@given(streams.any_event, st.data())
def test_no_value_in_any_field_stops_the_stream(event, data):
    event = event | ({"instrument": dict(event["instrument"])} if "instrument" in event else {})
    target = data.draw(st.sampled_from([event, event.get("instrument", event)]))
    target[data.draw(st.sampled_from([*target, "time", *TERMS]))] = data.draw(any_json)
    session = Session(streams.CONFIG)
    session.send(*market(), event)
    assert session.risk(by_trade=True)["counts"]["rejected"] in (0, 1)


@settings(max_examples=500)
@given(streams.any_event, st.integers(0, 200), st.integers(0, 5), st.binary(max_size=5))
def test_damaged_bytes_decode_to_an_event_or_a_reason(event, at, cut, inserted):
    whole = line(event)
    assert isinstance(decode(whole[:at] + inserted + whole[at + cut :]), Event | Unreadable)
