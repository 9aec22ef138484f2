"""The desk's hedge ratios, against published figures and closed forms."""

from datetime import date
from math import exp

import pytest
from pytest import approx

from hedging.duration import shortcut_contracts
from streams.errors import InputError
from tests.support import mixed
from tests.support.events import CURVES, bond, day, market, swap, tick, trade
from tests.support.hedged_books import SWAPS, book, desk, limit

TODAY, DELIVERY, RATE = date(2025, 2, 10), date(2025, 6, 30), 0.04
FLAT = 'clock = "events"\n[curves.UST]\nquotes = ["UST.ZERO.5Y"]\n'
SHORT_CTD, LONG_CTD = {"coupon": 0.04, "end": "2029-11-15"}, {"coupon": 0.045, "end": "2032-11-15"}


def future(contract, deliverable):
    terms = {"kind": "bond_future", "contract": contract, "month": "2025-06", "lots": 1, "price": 108.0}
    return {"name": contract, "instrument": terms | {"deliverables": [deliverable]}}


FUTURES = [future("ZF", SHORT_CTD), future("ZN", LONG_CTD)]
BONDS = [bond("short", 40, end="2028-08-15"), bond("long", 50)]


def futures_desk(*held, instruments=FUTURES):
    return desk(FLAT, [day(str(TODAY)), tick("UST.ZERO.5Y", RATE), *held], instruments)


def figures(*held):
    return futures_desk(*held).risk(by_trade=True)["trades"]


def ctd(deliverable, millions):
    return bond("ctd", millions, start="2024-11-15", **deliverable)


@pytest.mark.parametrize(
    ("value", "duration", "price", "ctd_duration", "contracts"),
    [(41_092_750, 3.19, 103.38, 4.43, 286.23), (47_648_000, 7.33, 105.58, 7.21, 458.81)],
)
def test_the_shortcut_gives_the_contracts_for_the_bond_book_of_october_2000(
    value, duration, price, ctd_duration, contracts
):
    assert shortcut_contracts(duration, value, ctd_duration, price, 100_000) == approx(contracts, abs=0.005)


def test_a_futures_delta_is_its_dirty_price_times_the_time_to_delivery_less_the_duration():
    session = futures_desk(*BONDS)
    delivery = (DELIVERY - TODAY).days / 365
    dates = [date(year, month, 15) for year in range(2025, 2033) for month in (5, 11)][1:]
    flows = [((due - TODAY).days / 365, 2.25 + 100 * (due == dates[-1])) for due in dates]
    forward = sum(amount * exp(-RATE * (years - delivery)) for years, amount in flows)
    duration = sum(years * amount * exp(-RATE * (years - delivery)) for years, amount in flows) / forward
    factor = figures(trade("F", FUTURES[1]["instrument"]))["F"]["conversion_factor"]
    per_contract = 1000 * forward / factor * (delivery - duration) * 1e-4
    expected = -session.node()["dv01"] / per_contract

    proposal = session.hedge(method="duration", use=["ZN"])
    assert proposal.details["ratio"] == {"ZN": approx(expected, rel=1e-4)}  # some coupons fall on weekends
    assert proposal.details["lots"] == {"ZN": round(expected)}
    assert abs(book(session, proposal)["dv01"]) <= abs(per_contract) / 2


def test_the_shortcut_hedges_each_part_of_the_book_with_its_own_future_and_only_once():
    session, keys = futures_desk(*BONDS), {"objective": "shortcut", "split": ["6Y"], "use": ["ZF", "ZN"]}
    expected = {}
    for held, offer, deliverable in zip(BONDS, FUTURES, (SHORT_CTD, LONG_CTD), strict=True):
        known = figures(held, ctd(deliverable, 1), trade("F", offer["instrument"]))
        own = known[held["id"]]
        risk = own["modified_duration"] * own["clean_price"] / 100 * held["instrument"]["face"]
        expected[offer["name"]] = -risk / (known["ctd"]["modified_duration"] * known["F"]["price"] * 1000)
    proposal = session.hedge(method="duration", **keys)
    assert proposal.details["ratio"] == approx(expected)
    book(session, proposal)
    assert session.hedge(method="duration", **keys).trades == ()


def test_against_the_cheapest_itself_the_ratio_is_the_factor_over_the_financing():
    session = futures_desk(ctd(LONG_CTD, 100))
    factor = figures(trade("F", FUTURES[1]["instrument"]))["F"]["conversion_factor"]
    proposal = session.hedge(method="duration", objective="ctd")
    assert proposal.details["ratio"] == {
        "ZN": approx(-1000 * factor / exp(RATE * (DELIVERY - TODAY).days / 365))
    }
    book(session, proposal)
    assert session.hedge(method="duration", objective="ctd").trades == ()


def test_two_bonds_match_both_value_and_duration():
    offers = [{"quote": quote, "lot": 1e5} for quote in ("UST.PAR.2Y", "UST.PAR.10Y")]
    session = desk(CURVES, [*market(), bond("B", 100, end="2031-08-15")], [*offers, SWAPS[2]])
    before, after = session.node(), book(session, session.hedge(method="duration", objective="two-bonds"))
    assert abs(after["pv"]) <= 1e5
    assert abs(after["dv01"]) <= 0.001 * abs(before["dv01"])


def test_by_default_one_ticket_in_the_instrument_most_like_the_book_offsets_its_dv01():
    session = desk(CURVES, [*market(), swap("A", 100, end="2030-08-12")], SWAPS)
    proposal = session.hedge(method="duration")
    assert list(proposal.details["lots"]) == ["USD-SOFR.OIS.5Y"]
    assert abs(book(session, proposal)["dv01"]) < 230  # half a lot


@pytest.mark.parametrize(("cut", "use"), [("5Y", SWAPS[2:4]), ("6Y", SWAPS[1:3])])
def test_a_booked_hedge_counts_in_the_part_that_it_was_for_whichever_side_of_the_cut_it_ends(cut, use):
    session = desk(CURVES, [*market(), swap("A", 100), swap("B", 100, end="2028-02-14")], SWAPS)
    proposal = session.hedge(method="duration", split=[cut], use=use)
    assert list(proposal.details["lots"]) == use
    book(session, proposal)
    assert session.hedge(method="duration", split=[cut], use=use).trades == ()


def test_a_swap_that_ends_on_a_cut_is_in_the_earlier_part_though_it_pays_later():
    session = desk(CURVES, [*market("2025-02-12"), swap("A", 100, end="2030-02-12")], SWAPS)
    proposal = session.hedge(method="duration", split=["5Y"], use=[SWAPS[1], SWAPS[3]])
    assert list(proposal.details["lots"]) == [SWAPS[1]]


@pytest.mark.parametrize(
    ("instrument", "is_outright"),
    [
        (mixed.INSTRUMENTS["euribor swap"], True),  # its curve is quoted as a basis
        (mixed.SWAP | {"start": "2030-03-12", "end": "2035-03-12"}, True),
        (mixed.FUTURE | {"month": "2026-06"}, True),
        (mixed.INSTRUMENTS["basis swap"], False),
        (mixed.INSTRUMENTS["basis swap"] | {"other_index": "EUR-EURIBOR6M"}, False),
        (mixed.INSTRUMENTS["fx forward"], False),
    ],
    ids=["euribor swap", "forward swap", "future", "basis to overnight", "tenor basis", "fx forward"],
)
def test_any_outright_instrument_hedges_its_own_double_and_no_spread_does(instrument, is_outright):
    held = [trade(name, instrument) for name in "AB"]
    session = desk(mixed.CONFIG, [*mixed.market(), *held], [{"name": "it", "instrument": instrument}])
    if is_outright:
        assert session.hedge(method="duration").details["lots"] == {"it": -2}
    else:
        with pytest.raises(InputError, match="parallel needs a swap, bond or future"):
            session.hedge(method="duration")


def test_a_duration_hedge_stops_short_of_a_breach_and_says_so():
    events, cap = [*market(), swap("A", 100)], limit("delta", 30_000, bucket=SWAPS[2])
    session = desk(CURVES, events, SWAPS, [cap])
    proposal = session.hedge(method="duration", use=[SWAPS[2]])
    assert (proposal.within_limits, proposal.details["held_back"]) == (True, True)
    assert f"as near as firm/usd delta {SWAPS[2]} will allow" in proposal.details["why"]
    assert book(session, proposal)["delta"][SWAPS[2]] == approx(29_250, abs=460)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"objective": "ctd"}, "short is not the cheapest to deliver"),
        ({"objective": "two-bonds"}, "needs two bonds"),
        ({"split": ["6Y"]}, "this hedge takes 2"),
        ({"split": ["6Y", "3Y"]}, "must rise"),
        ({"split": ["6Y"], "use": ["ZN", "ZF"]}, "ZF ends no later than ZN"),
        ({"use": ["ZB"]}, "instrument 'ZB' is not configured"),
    ],
)
def test_a_ratio_that_does_not_apply_says_why(keys, message):
    with pytest.raises(InputError, match=message):
        futures_desk(*BONDS).hedge(method="duration", **keys)
