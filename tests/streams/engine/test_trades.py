import itertools

import pytest
from pytest import approx

from tests.support.events import (
    CURVES,
    DV01_LIMIT,
    Session,
    bond,
    cancel,
    day,
    fixing,
    line,
    market,
    swap,
    tick,
    trade,
)


def opened(*events, config=CURVES + DV01_LIMIT):
    session = Session(config)
    session.send(*market(), *events)
    return session


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_the_highest_version_wins_in_any_order(order):
    versions = [swap("T", 10), cancel("T", 2), swap("T", 30, "firm/usd/other", 3)]
    risk = opened(*(versions[n] for n in order), *versions).risk()
    assert list(risk["nodes"]) == ["firm", "firm/usd", "firm/usd/other"]
    assert risk["nodes"]["firm"]["dv01"] == approx(opened(swap("T", 30)).node()["dv01"])
    assert risk["rejected"] == []


def test_a_cancel_that_arrives_first_still_wins():
    assert opened(cancel("T"), swap("T", 10)).node()["trades"] == 0


def test_a_book_emptied_by_cancels_is_worth_exactly_nothing():
    node = opened(swap("A", 1e6 / 3), swap("B", 0.7), cancel("A"), cancel("B")).node()
    assert (node["pv"], node["dv01"]) == (0, 0)


def test_the_same_version_with_other_content_is_rejected_and_the_first_stays():
    session = opened(swap("T", 10))
    before = session.node()["dv01"]
    (rejection, _) = session.send(swap("T", 20))
    assert "higher version" in rejection["reason"]
    assert (session.node()["status"], session.node()["dv01"]) == ("incomplete", before)


def test_a_rejected_trade_holds_its_book_until_that_version_or_a_later_one_is_valid():
    session = opened(swap("T", 10), bond("B", 1))
    assert session.states(swap("T", 10, "firm/usd/new", 3, rate=4.1)) == ["unknown"]
    statuses = {name: node["status"] for name, node in session.risk()["nodes"].items()}
    assert [name for name, status in statuses.items() if status == "ok"] == ["firm/usd/bonds"]
    assert (session.limit()["value"], session.limit()["utilisation"]) == (None, None)
    assert session.states(swap("T", 11, version=2)) == []
    assert session.states(swap("T", 12, version=3)) == ["ok"]
    assert len(session.risk()["rejected"]) == 1


def test_a_rejected_version_that_is_already_superseded_holds_nothing():
    assert opened(swap("T", 10, version=5), swap("T", 10, version=4, rate=4.1)).node()["status"] == "ok"


def test_a_trade_cut_off_in_mid_line_still_makes_its_book_incomplete():
    session = opened(b'{"type":"trade","id":"T","version":1,"book":"firm/usd/swaps","instrument":{"ki')
    assert session.node("firm/usd/swaps")["status"] == "incomplete"


def test_a_line_with_no_book_holds_every_node_and_is_kept_counted_and_alerted():
    session = opened(swap("T", 10))
    rejection, alert, of_limit = session.send(b"hello")
    assert (rejection["text"], alert["kind"], of_limit["state"]) == ("hello", "rejected_event", "unknown")
    assert (session.node()["status"], session.risk()["counts"]["rejected"]) == ("incomplete", 1)


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (swap("T", 1, lokback=2), "instrument: unknown field 'lokback'; did you mean 'lookback'?"),
        (swap("T", 1, kind="swop"), "kind 'swop' is unknown; did you mean 'swap'?"),
        (swap("T", 1, side="payer"), "instrument.side: 'payer' is unknown; did you mean 'pay'?"),
        (swap("T", 1, rate=4.25), "rate 4.25 would be 425%"),
        (swap("T", 1, rate="0.04"), "instrument.rate: expected float, got str; write it without quotes"),
        (swap("T", 1, notional=-5), "instrument.notional: expected float > 0"),
        (swap("T", 1, end="2025-02-30"), "instrument.end: invalid RFC3339 encoded date; write a real date"),
        (swap("T", 1, end="2020-01-01"), "must be after start"),
        (swap("T", 1, start="2025-02-15", end="2025-02-16"), "must be at least a business day after start"),
        (swap("T", 1, index="USD-SOFT"), "did you mean 'USD-SOFR'?"),
        (swap("T", 1, frequency="5M"), "frequency '5M' is unknown"),
        (swap("T", 1, notionals=[1, 2]), "notionals has 2 entries but the swap has 10 periods"),
        (swap("T", 1, observation_shift=True), "there is no lookback"),
        (swap("T", 1, "firm//x"), "has an empty, padded or unprintable part"),
        (bond("T", 1, curve="USTT"), "curve 'USTT' is unknown; did you mean 'UST'?"),
        (bond("T", 1, first_coupon="2025-01-01"), "the first are 2025-02-15, 2025-08-15"),
        (
            trade("T", {"kind": "stir_future", "contract": "SR3", "month": "M5", "lots": 1, "price": 96}),
            "2025-06",
        ),
        (tick("UST.PAR.2Y", 4.2), "UST.PAR.2Y 4.2 would be 420%"),
        (tick("UST.PAR.2Y", 0.04, "2052-02-10T00:00:00Z"), "far from the valuation date"),
        (tick("UST.PAR.2Y", 0.04, "2025-02-10T14:30:00"), "write a time with its zone"),
        ({"type": "tick", "quote": "UST.PAR.2Y"}, "missing field value; add it"),
        (tick("UST.PAR.2Y", 0.04, "0001-01-01T00:00:00+01:00"), "far from the valuation date"),
        ({"type": "tock"}, "type 'tock' is unknown; did you mean 'tick'?"),
        (fixing("2025-02-07", 4.3), "the USD-SOFR fixing 4.3 would be 430%"),
        (day("9999-01-01"), "outside the calendars"),
        (b'{"type":"tick","quote":"UST.PAR.2Y","value":NaN}', "not valid JSON"),
        (b'{"type":"tick","quote":"UST.PAR.2Y","value":1e999}', "out of range"),
        (b'{"type":"tick","quote":"\xff","value":1}', "not UTF-8"),
        (b"[1]", "must be a JSON object"),
        (b"[" * 5000, "nested more than 32 deep"),
        (b'"' + b"x" * 70000, "over 65,536 bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_event_is_rejected_with_its_reason_and_the_stream_goes_on(event, reason):
    risk = opened(event, swap("next", 10, "other")).risk()
    assert reason in risk["rejected"][0]["reason"]
    other, is_junk = risk["nodes"]["other"], isinstance(event, bytes) and b"tick" not in event
    assert (other["trades"], other["status"]) == (1, "incomplete" if is_junk else "ok")
    assert risk["date"] == "2025-02-10"


def test_a_trade_before_its_market_is_kept_and_priced_when_it_can_be():
    session = Session()
    assert session.states(swap("T", 200)) == []
    assert (session.node()["status"], session.limit()["state"]) == ("incomplete", "unknown")
    assert session.states(*market()) == ["breach"]


def test_a_trade_on_a_curve_that_is_not_configured_is_unpriced_not_worthless():
    config = '[curves.USD-SOFR]\nquotes = ["USD-SOFR.OIS.10Y"]' + DV01_LIMIT
    risk = opened(bond("B", 1), config=config).risk(by_trade=True)
    assert "the configuration has no UST" in risk["nodes"]["firm"]["reasons"][0]
    assert (risk["trades"]["B"]["pv"], risk["limits"][0]["state"]) == (None, "unknown")


def test_flat_book_names_map_to_paths():
    session = opened(swap("T", 10, "NY1"), config=CURVES + '[books]\nNY1 = "firm/usd/ny"' + DV01_LIMIT)
    assert session.node("firm/usd/ny")["trades"] == 1


def test_a_book_that_no_limit_covers_is_alerted_once():
    session = opened()
    (alert,) = session.send(swap("A", 1, "firm/usdx"))
    assert (alert["kind"], alert["node"]) == ("uncovered_book", "firm/usdx")
    assert session.send(swap("B", 1, "firm/usdx")) == []


def test_trades_add_up_to_their_nodes():
    risk = opened(swap("A", 10), swap("B", -4, lookback=2), bond("C", 3)).risk(
        by_trade=True, cross_gamma=True
    )
    firm, trades = risk["nodes"]["firm"], risk["trades"].values()
    for measure in ("pv", "dv01", "gamma", "theta"):
        assert firm[measure] == approx(sum(each[measure] for each in trades))
    assert firm["gamma"] == approx(sum(sum(row.values()) for row in firm["cross_gamma"].values()))


def test_when_the_date_rolls_fixings_apply_flows_are_paid_and_trades_mature():
    session = opened(swap("T", -360, start="2025-02-11", end="2025-02-13", rate=0.0))
    session.send(fixing("2025-02-11", 0.01), fixing("2025-02-12", 0.03), *market("2025-02-14"))
    owed = 360e6 * ((1 + 0.01 / 360) * (1 + 0.03 / 360) - 1)
    assert session.node()["pv"] + session.node()["theta"] == approx(owed)
    session.send(day("2025-02-18"))
    assert [session.node()[name] for name in ("pv", "trades", "matured", "status")] == [0, 0, 1, "ok"]


@pytest.mark.parametrize("version", ["2", 2.0, None])
def test_a_repeat_does_not_put_right_an_amendment_whose_version_was_mistyped(version):
    session = opened(swap("T", 10), swap("T", 900, version=version), swap("T", 10))
    assert session.limit()["state"] == "unknown"
    assert session.states(swap("T", 11, version=2)) == ["ok"]


def test_a_mistyped_path_holds_the_book_that_it_was_meant_for():
    assert opened(swap("T", 900, "firm/ usd/swaps/")).node("firm/usd/swaps")["status"] == "incomplete"


@pytest.mark.parametrize(
    "rejected", [swap("T", 1, "elsewhere", 2, rate=4), b'{"type":"cancel","id":"T","version":2,']
)
def test_a_rejected_later_version_holds_the_book_of_an_earlier_one_that_follows_it(rejected):
    assert opened(rejected, swap("T", 10)).node()["status"] == "incomplete"


@pytest.mark.parametrize("joined", [b"%b%b%b", b'{"events": [%b, %b, %b]}'])
def test_every_trade_in_a_line_of_several_events_holds_its_book_until_it_is_sent_properly(joined):
    events = tick("UST.PAR.2Y", 0.04), swap("A", 1, "one"), swap("B", 1, "two")
    session = opened(joined % tuple(map(line, events)))
    assert [session.node(book)["status"] for book in ("one", "two", "firm")] == [
        "incomplete",
        "incomplete",
        "ok",
    ]
    session.send(*events)
    assert {node["status"] for node in session.risk()["nodes"].values()} == {"ok"}


def test_a_bond_with_a_negative_coupon_has_a_price_but_no_yield():
    session = opened(
        bond("B", 1, coupon=-0.05, end="2054-11-15"), day("2025-02-11"), tick("UST.PAR.10Y", -0.06)
    )
    assert {"clean_price", "yield"} & session.risk(by_trade=True)["trades"]["B"].keys() == {"clean_price"}
