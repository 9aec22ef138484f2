"""The key-rate method on real positions, judged by the monitor's figures once its proposal is booked."""

import csv
from datetime import date
from math import exp

import numpy as np
import pytest
from pytest import approx

from streams.errors import InputError
from tests.support import mixed
from tests.support.events import CURVES, bond, day, market, swap, tick, trade
from tests.support.hedged_books import SWAPS, book, desk, limit
from tests.support.history import as_closes, closes

BOOK = [swap("A", 200, end="2032-02-12"), swap("B", -90, end="2028-02-14"), swap("C", 30, end="2045-02-13")]
OPTIONS = ["USD-SOFR.SWAPTION.1Y.5Y", "USD-SOFR.SWAPTION.5Y.5Y"]
VOLS = f"[vols.USD-SOFR]\nquotes = {OPTIONS}\n"
SHORT_OPTION = mixed.INSTRUMENTS["swaption"] | {"position": "short"}
OPTION_BOOK = [
    *market(),
    *(tick(name, 0.01) for name in OPTIONS),
    trade("O", SHORT_OPTION, "firm/usd/options"),
]


def swaps_desk(limits=(), instruments=SWAPS, **top):
    return desk(CURVES, [*market(), *BOOK], instruments, limits, **top)


def length(figures):
    return np.linalg.norm(list(figures.values()))


@pytest.mark.parametrize("buckets", ["key_rate", "delta"])
def test_first_order_leaves_under_a_lot_in_each_bucket_and_says_how_much(buckets):
    session = swaps_desk()
    before, proposal = session.node(), session.hedge(objective="first-order", buckets=buckets)
    after, score = book(session, proposal), proposal.details
    assert length(after[buckets]) < 0.01 * length(before[buckets])
    assert score["score_before"] == approx(length(before[buckets]))
    assert score["score_after"] == approx(length(after[buckets]), abs=20)  # dealing off mid moves it
    assert score["gap"] == approx(score["score_after"] - score["score_continuous"])


def test_a_bucket_with_no_weight_is_left_alone():
    weights = {name: 0 for name in SWAPS if not name.endswith("10Y")}
    proposal = swaps_desk().hedge(objective="first-order", buckets="delta", delta_weights=weights)
    assert list(proposal.details["lots"]) == ["USD-SOFR.OIS.10Y"]


def test_second_order_scores_the_gamma_matrix_and_a_blend_hedges_both():
    session = desk(CURVES + VOLS, OPTION_BOOK, SWAPS + OPTIONS)

    def gammas():
        matrix = session.risk(cross_gamma=True)["nodes"]["firm/usd"]["cross_gamma"]
        return np.array([list(row.values()) for row in matrix.values()])

    before, deltas = gammas(), length(session.node()["delta"])
    second = session.hedge(objective="second-order", buckets="delta")
    assert second.details["score_before"] == approx(np.linalg.norm(before))
    assert second.details["lots"][OPTIONS[0]] == approx(50, abs=2)  # much the same option as the one sold
    by_key = session.hedge(objective="second-order", gamma_weights={"5Y/2Y": 0.5})
    assert by_key.details["lots"][OPTIONS[0]] == approx(50, abs=2)

    both = session.hedge(objective="blended", buckets="delta", blend=1e-4)
    expected = np.sqrt(1e-4 * deltas**2 + (1 - 1e-4) * (before**2).sum())
    assert both.details["score_before"] == approx(expected)
    assert length(book(session, both)["delta"]) < 0.05 * deltas
    assert np.linalg.norm(gammas()) < 0.05 * np.linalg.norm(before)


def test_the_gamma_matrix_of_a_single_bucket_is_the_parallel_gamma():
    session = desk(CURVES + VOLS, OPTION_BOOK, OPTIONS, key_rates=["5Y"])
    score = session.hedge(objective="second-order").details
    assert score["score_before"] == approx(-session.node()["gamma"])


def test_minimum_variance_uses_an_instrument_that_shares_no_bucket_with_the_book():
    history = closes()
    events = [*as_closes(history), *market(), swap("A", 100)]
    var = {"confidence": 0.95, "window": 50, "estimator": "rolling", "rolling_days": 50}
    session = desk(CURVES, events, [SWAPS[2]], var=var)
    assert session.hedge(objective="first-order", buckets="delta").trades == ()

    moves = 1e4 * np.diff([[quotes[name] for name in SWAPS] for quotes in history.values()], axis=0)
    proposal, before = session.hedge(objective="min-variance"), session.node()
    held, left = (
        moves @ [node["delta"][name] for name in SWAPS] for node in (before, book(session, proposal))
    )
    lots = proposal.details["lots"][SWAPS[2]]
    per_lot = (left - held) / lots
    assert lots == approx(
        -(held @ per_lot) / (per_lot @ per_lot), abs=1
    )  # the regression of one on the other
    assert proposal.details["score_after"] == approx(np.sqrt(np.mean(left**2)), rel=0.02)


def test_options_are_bought_for_corridors_on_gamma_and_vega():
    session = desk(CURVES + VOLS, OPTION_BOOK, SWAPS + OPTIONS, [limit("dv01", 2000), limit("vega", 4000)])
    proposal = session.hedge(corridors=[{"measure": "gamma", "min": 0}, {"measure": "theta", "min": -500}])
    after = book(session, proposal)
    assert (proposal.within_limits, proposal.details["missed"]) == (True, [])
    assert after["gamma"] >= 0
    assert after["theta"] >= -500


def test_a_corridor_gives_way_to_a_limit_and_both_are_named():
    session = swaps_desk([limit("dv01", 50_000)])
    proposal = session.hedge(corridors=[{"measure": "dv01", "min": 90_000}])
    assert (proposal.within_limits, proposal.details["missed"]) == (True, ["the corridor on dv01"])
    assert "the corridor on dv01" in proposal.details["why"]


def test_an_absent_quote_meets_no_corridor_and_takes_no_view():
    session = desk(CURVES, [*market(), swap("A", 100), tick(SWAPS[3], None)], SWAPS)
    with pytest.raises(InputError, match=f"the corridor on delta {SWAPS[3]} cannot be checked"):
        session.hedge(corridors=[{"measure": "delta", "bucket": SWAPS[3], "min": -1000}])
    with pytest.raises(InputError, match=f"the view on {SWAPS[3]} would count for nothing"):
        session.hedge(objective="best-return", view={SWAPS[3]: -50}, max_gross=1e8)
    on_each = session.hedge(corridors=[{"measure": "delta", "min": -1000}])
    assert min(book(session, on_each)["delta"].values()) >= -1000


def test_the_limits_of_the_parent_bind_every_objective():
    events = [*market(), *BOOK, swap("other", -150, "firm/other")]
    session = desk(CURVES, events, SWAPS, [limit("dv01", 60_000, "firm")])
    proposal = session.hedge(objective="first-order")
    assert book(session, proposal, "firm")["dv01"] == approx(
        45_000, abs=200
    )  # the aim, not the 120,000 freed


def test_tickets_and_gross_notional_are_capped():
    session = swaps_desk()
    free = session.hedge(objective="first-order").details
    assert len(free["lots"]) > 2
    two = session.hedge(objective="first-order", max_tickets=2).details
    assert len(two["lots"]) == 2
    assert two["gap"] > free["gap"]
    small = session.hedge(objective="first-order", max_gross=1e8, max_gross_by_bucket={"30Y": 5e6})
    assert sum(t.instrument.notional for t in small.trades) == 1e8
    assert small.details["lots"]["USD-SOFR.OIS.30Y"] == -5


def test_when_nothing_fits_the_least_bad_hedge_names_what_blocks_it():
    instruments = [{"quote": "USD-SOFR.OIS.10Y", "min_lots": -20}, "USD-SOFR.OIS.2Y"]
    session = swaps_desk([limit("dv01", 50_000), limit("delta", 30_000, bucket=SWAPS[1])], instruments)
    details = (proposal := session.hedge()).details
    assert (proposal.within_limits, details["unmet"]) == (False, ["firm/usd dv01"])
    assert details["blocked_by"] == [f"firm/usd delta {SWAPS[1]}", "min_lots of USD-SOFR.OIS.10Y"]
    assert details["lots"]["USD-SOFR.OIS.10Y"] == -20
    assert "this comes closest" in details["why"]


ZEROS = {1: 0.03, 2: 0.035, 5: 0.042, 10: 0.046}
ZERO_CURVE = f'clock = "events"\n[curves.UST]\nquotes = {[f"UST.ZERO.{n}Y" for n in ZEROS]}\n'
ZERO_MARKET = [day("2025-02-10"), *(tick(f"UST.ZERO.{n}Y", rate) for n, rate in ZEROS.items())]


def strip(name, millions, end, node):
    return bond(name, millions, node, coupon=0, start="2025-02-10", end=end)


def test_best_return_earns_carry_and_roll_down_or_follows_the_view():
    session = desk(ZERO_CURVE, ZERO_MARKET, [{"quote": "UST.ZERO.2Y", "min_lots": -10, "max_lots": 10}])
    proposal = session.hedge(objective="best-return", horizon="1Y")
    # A year on it is a one-year zero at 3%; it was bought at 3.5% for two, with money at 3%.
    earned = 1e7 * (exp(-0.03) * exp(-0.03) - exp(-0.07))
    assert proposal.details["lots"] == {"UST.ZERO.2Y": 10}
    assert proposal.details["score_after"] == approx(earned - proposal.cost, rel=0.006)  # to first order
    bearish = session.hedge(objective="best-return", horizon="1Y", view={"UST.ZERO.2Y": 60})
    assert bearish.details["lots"] == {"UST.ZERO.2Y": -10}


def test_best_return_stops_at_the_limits_and_is_refused_without_any():
    quotes = [f"UST.ZERO.{n}Y" for n in ZEROS]
    session = desk(ZERO_CURVE, ZERO_MARKET, quotes, [limit("delta", 10_000)])
    after = book(session, session.hedge(objective="best-return"))
    assert max(map(abs, after["delta"].values())) == approx(7500, abs=100)
    with pytest.raises(InputError, match="nothing bounds the trade in UST"):
        desk(ZERO_CURVE, ZERO_MARKET, quotes, [limit("dv01", 10_000)]).hedge(objective="best-return")


@pytest.mark.parametrize("owed_in", ["firm/owed", "firm/usd/owed"])
def test_assets_match_the_liabilities_deltas_with_no_less_gamma_in_any_bucket(owed_in):
    ends = ["2026-02-10", "2028-02-10", "2029-02-12", "2031-02-10", "2033-02-10", "2037-02-10"]
    owed = {"2027-02-10": 100, "2030-02-11": 200, "2035-02-12": 150}
    lots = [{"name": end, "instrument": strip("", 0.1, end, "")["instrument"], "min_lots": 0} for end in ends]
    events = [*ZERO_MARKET, *(strip(end, -size, end, owed_in) for end, size in owed.items())]
    session = desk(ZERO_CURVE, events, lots, key_rates=["2Y", "5Y", "10Y"])
    keys = {"liabilities": owed_in} if owed_in == "firm/owed" else {}
    proposal = session.hedge(objective="asset-liability", **keys)
    book(session, proposal)

    deltas, gammas = np.zeros((2, 2, 3))  # liabilities and assets, by bucket
    values = session.risk(by_trade=True)["trades"]
    held = [(end, date.fromisoformat(end)) for end in owed] + [
        (t.id, t.instrument.end) for t in proposal.trades
    ]
    for name, end in held:
        years, pv = (end - date(2025, 2, 10)).days / 365, values[name]["pv"]
        where = int(pv > 0), np.searchsorted([3.5, 7.5], years)
        deltas[where] += abs(pv) * years
        gammas[where] += abs(pv) * years**2
    assert deltas[1] == approx(deltas[0], rel=0.001)
    assert (gammas[1] >= gammas[0]).all()


def test_ten_buckets_track_a_twisting_curve_far_better_than_one(public_data):
    with (public_data / "treasury/resaved_iso_2022.csv").open() as file:
        days = list(csv.DictReader(file))[::-5]
    tenors = ["3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "20Y", "30Y"]
    quotes = [f"UST.PAR.{tenor}" for tenor in tenors]
    curve = f'clock = "events"\n[curves.UST]\nquotes = {quotes}\n'

    def ticks(row):
        cells = (row[f"{t[:-1]} {'Mo' if t[-1] == 'M' else 'Yr'}"] for t in tenors)
        return [tick(quote, float(cell) / 100) for quote, cell in zip(quotes, cells, strict=True)]

    def tracking_error(key_rates):
        """The index is simulated. Each week's real curve is applied on the first day, so nothing ages."""
        index = [
            bond(f"I{n}", 400 / n**0.7, "index", coupon=0.02, start="2021-08-15", end=f"{2022 + n}-08-15")
            for n in range(1, 29)
        ]
        events = [day(days[0]["Date"]), *ticks(days[0]), *index]
        offers = [{"quote": quote, "min_lots": 0} for quote in quotes]
        session = desk(curve, events, offers, key_rates=key_rates)
        tracker = book(session, session.hedge(objective="index-tracking", index="index"))
        assert tracker["pv"] == approx(session.node("index")["pv"], rel=0.001)
        assert sum(tracker["key_rate"].values()) == approx(
            sum(session.node("index")["key_rate"].values()), rel=0.01
        )
        gaps = []
        for row in days:
            session.send(*ticks(row), *ticks(row))
            nodes = session.risk()["nodes"]
            gaps.append((nodes["firm/usd"]["pv"] - nodes["index"]["pv"]) / tracker["pv"])
        return np.diff(gaps).std()

    ten, one = tracking_error(tenors), tracking_error(["10Y"])
    assert ten < one / 10


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"objective": "index-tracking"}, "needs index"),
        ({"objective": "index-tracking", "index": "firm"}, "shares trades"),
        ({"objective": "index-tracking", "index": "nowhere"}, "holds no trades"),
        ({"objective": "min-variance"}, "history is too short"),
        ({"delta_weights": {"11Y": 0.5}}, "delta_weights: bucket '11Y'"),
        ({"gamma_weights": {"10Y": 0.5}}, "not a pair"),
        ({"view": {"USD-SOFR.OIS.11Y": 5}}, "view: quote"),
        ({"horizon": "soon"}, "horizon: 'soon' is not a tenor"),
        ({"max_gross_by_bucket": {"11Y": 1e6}}, "key rate '11Y'"),
        ({"corridors": [{"measure": "dv01"}]}, "give min, max"),
        ({"corridors": [{"measure": "dv01", "min": 0, "max": 0}]}, "some room"),
        ({"corridors": [{"measure": "gamma", "bucket": "2Y", "min": 0}]}, "no buckets"),
    ],
)
def test_a_request_that_makes_no_sense_says_why(keys, message):
    with pytest.raises(InputError, match=message):
        swaps_desk().hedge(**keys)
