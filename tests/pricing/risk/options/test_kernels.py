"""Every sensitivity of an option against a revaluation."""

import math
from datetime import date

import pytest
from pytest import approx

from tests.support import options
from tests.support.options import EUR, NOTIONAL, TODAY, USD, OptionBooks, Twin

BP, STEP = 1e-4, 0.05  # the step is in basis points
BASKET = [{"coupon": 0.04, "end": date(2032, 2, 15)}, {"coupon": 0.045, "end": date(2034, 11, 15)}]
MODEL = options.hull_white("UST", 0.05, 0.01)


def rate_options(index):
    period = index, date(2024, 11, 20), date(2029, 11, 20)
    held = [
        options.swaption(index, "18M", "7Y", 0.047),
        options.swaption(index, "4Y", "3Y", 0.04, "receive", "short"),
        options.cap(*period, 0.042),
        options.cap(*period, 0.033, "floor", payout=0.01),
        options.cap(*period, kind="collar", position="short", cap_strike=0.048, floor_strike=0.03),
    ]
    return held + [options.future_option("SR3", "2026-03", date(2026, 3, 13), 96.25)] * (index == USD)


def bond_options():
    return [
        options.bond_option(date(2026, 4, 10), 95),
        options.bond_option(date(2027, 1, 11), 93, "put", spread=0.004),
        options.future_option("ZN", "2025-06", date(2025, 5, 23), 109, "put", deliverables=BASKET),
    ]


def cube(index):
    quoted = {"1Y.2Y": 0.011, "1Y.10Y": 0.0098, "5Y.5Y": 0.0092, "1Y.10Y.+50": 0.0103, "1Y.10Y.-50": 0.0096}
    return {f"{index}.SWAPTION.{name}": value for name, value in quoted.items()}


def caps(index, strikes=("300", "500")):
    return {
        f"{index}.CAP.{tenor}.{strike}": value + 0.0006 * n
        for tenor, value in (("1Y", 0.008), ("3Y", 0.01), ("5Y", 0.0097))
        for n, strike in enumerate(strikes)
    }


def flat_desk(case, kind="PAR"):
    """With one volatility, moving the curves moves no option's."""
    if case == "bonds":
        return OptionBooks(options.curves("UST", kind=kind), bond_options(), extra=MODEL)
    index, volatility, shift = {
        "sofr": (USD, 0.01, None),
        "euribor": (EUR, 0.008, None),
        "lognormal": (USD, 0.2, 0.01),
    }[case]
    quotes = options.curves(index, kind=kind) | {f"{index}.SWAPTION.1Y.5Y": volatility}
    return OptionBooks(quotes, rate_options(index), fixings=options.past_fixings(index, 0.03), shift=shift)


def slopes(books, names, step=STEP):
    up, down = (books.moved(dict.fromkeys(names, sign * step * BP)) for sign in (1, -1))
    return [(a - b) / (2 * step) for a, b in zip(up, down, strict=True)]


def bends(books, first, second):
    def at(a, b):
        return books.moved({q: (a * (q in first) + b * (q in second)) * STEP * BP for q in {*first, *second}})

    corners = zip(at(1, 1), at(1, -1), at(-1, 1), at(-1, -1), strict=True)
    return [(a - b - c + d) / (4 * STEP**2) for a, b, c, d in corners]


CASES = pytest.mark.parametrize("case", ["sofr", "euribor", "lognormal", "bonds"])


@CASES
def test_delta_gamma_and_cross_gamma_match_bumps(case):
    books = flat_desk(case)
    rows = books.rows(cross_gamma=True)
    names = list(rows[0]["delta"])
    for name in names:
        assert [row["delta"][name] for row in rows] == approx(slopes(books, [name]), rel=1e-5, abs=1e-5)
    assert [row["dv01"] for row in rows] == approx(slopes(books, names), rel=1e-5)
    assert [row["gamma"] for row in rows] == approx(bends(books, names, names), rel=1e-4)
    for a, b in [(names[1], names[1]), (names[1], names[-3]), (names[-3], names[-2])]:
        assert [row["cross_gamma"][a][b] for row in rows] == approx(
            bends(books, [a], [b]), rel=1e-4, abs=1e-6
        )


@pytest.mark.parametrize("index", [USD, EUR])
def test_key_rates_match_quantlib_on_curves_shifted_by_triangles(index):
    quotes, held = options.curves(index) | {f"{index}.SWAPTION.1Y.5Y": 0.01}, rate_options(index)[:3]
    fixings = options.past_fixings(index, 0.03)
    rows = OptionBooks(quotes, held, fixings=fixings).rows()
    for key in rows[0]["key_rate"]:
        values = []
        for step in (STEP, -STEP):
            twin = Twin(
                quotes,
                fixings,
                key_shifts={tenor: (tenor == key) * step * BP for tenor in rows[0]["key_rate"]},
            )
            values.append(
                [twin.swaption(held[0], 0.01), twin.swaption(held[1], 0.01), twin.cap(held[2], 0.01)]
            )
        expected = [(up - down) / (2 * STEP) for up, down in zip(*values, strict=True)]
        assert [row["key_rate"][key] for row in rows] == approx(expected, rel=1e-5, abs=1e-5)


def assert_vegas_match_bumps(books):
    rows, names = books.rows(), list(filter(options.is_volatility, books.quotes))
    for name in names:
        ours = [row["vega_by_quote"].get(name, 0.0) for row in rows]
        assert ours == approx(slopes(books, [name], 0.01), rel=1e-5, abs=1e-5)
    assert [row["vega"] for row in rows] == approx(slopes(books, names, 0.01), rel=1e-5)


@pytest.mark.parametrize("index", [USD, EUR])
@pytest.mark.parametrize("strikes", [(), ("ATM",), ("300", "500")])
def test_vega_by_quote_matches_bumps_through_the_cube_and_the_cap_strip(index, strikes):
    quotes = options.curves(index) | cube(index) | caps(index, strikes)
    assert_vegas_match_bumps(
        OptionBooks(quotes, rate_options(index), fixings=options.past_fixings(index, 0.03))
    )


@pytest.mark.parametrize("given", ["", "mean_reversion = 0.04"])
@pytest.mark.parametrize("quoted", [cube(USD), caps(USD), caps(USD, ["ATM"])])
def test_vega_by_quote_matches_bumps_through_the_models_calibration(quoted, given):
    extra = f"[models.UST]\ncalibrate_to = {list(quoted)}\n{given}"
    assert_vegas_match_bumps(
        OptionBooks(options.curves(USD) | options.curves("UST") | quoted, bond_options(), extra=extra)
    )


def test_a_configured_models_vega_matches_a_bump_of_its_volatility():
    up, base, down = (
        OptionBooks(options.curves("UST"), bond_options(), extra=options.hull_white("UST", 0.05, 0.01 + move))
        for move in (STEP * BP, 0, -STEP * BP)
    )
    expected = [(a - b) / (2 * STEP) for a, b in zip(up.pvs(), down.pvs(), strict=True)]
    assert [row["vega_by_quote"]["UST.MODEL"] for row in base.rows()] == approx(expected, rel=1e-6)


def test_a_lognormal_vega_is_per_basis_point_of_normal_volatility():
    name, held = "USD-SOFR.SWAPTION.1Y.5Y", [options.swaption(USD, "1Y", "5Y", 0.05)]
    books = OptionBooks(options.curves(USD) | {name: 0.2}, held, shift=0.01)
    trade, implied = books.session.risk(by_trade=True)["trades"]["0"], []
    scale = math.sqrt((trade["forward_rate"] + 0.01) * 0.06)
    assert trade["vega"] == approx(slopes(books, [name])[0] / scale, rel=1e-6)
    for move in (BP, -BP):
        books.moved({name: move / scale})
        implied.append(books.session.risk(by_trade=True)["trades"]["0"]["implied_volatility"])
    assert implied[0] - implied[1] == approx(2 * BP, rel=0.01)


@pytest.mark.parametrize(
    ("today", "tomorrow"), [(TODAY, date(2025, 2, 11)), (date(2025, 2, 14), date(2025, 2, 18))]
)
@pytest.mark.parametrize("index", [USD, EUR])
def test_theta_is_the_revaluation_on_the_next_business_day(index, today, tomorrow):
    quotes, held, extra = options.curves(index) | cube(index) | caps(index), rate_options(index), ""
    if index == USD:
        quotes, held, extra = quotes | options.curves("UST"), held + bond_options(), "[models.UST]"
    elif today != TODAY:
        tomorrow = date(2025, 2, 17)
    fixings = options.past_fixings(index, 0.03, today)
    now = OptionBooks(quotes, held, today, fixings, extra=extra).rows()
    projected = Twin(quotes, today=today).index.fixing(options.to_ql(today))
    later = OptionBooks(
        quotes, held, tomorrow, {index: fixings[index] | {today: projected}}, extra=extra
    ).pvs()
    expected = [pv - row["pv"] for pv, row in zip(later, now, strict=True)]
    assert [row["theta"] for row in now] == approx(expected, abs=1e-10 * NOTIONAL)


def test_theta_counts_a_caplet_that_is_paid_tomorrow():
    quotes, fixings = options.curves(EUR) | caps(EUR), options.past_fixings(EUR, 0.03)
    held = [options.cap(EUR, date(2024, 8, 12), date(2025, 2, 11), 0.01)]
    (row,) = OptionBooks(quotes, held, fixings=fixings).rows()
    assert row["pv"] + row["theta"] == approx(NOTIONAL * (fixings[EUR][date(2024, 8, 8)] - 0.01) * 183 / 360)


@pytest.mark.parametrize(("volatility", "shift"), [(0.01, None), (1e-5, None), (0.25, 0.0)])
@pytest.mark.parametrize("expiry", [TODAY, date(2025, 2, 11), date(2025, 3, 14)])
def test_values_and_greeks_are_finite_at_expiry_and_far_from_the_money(expiry, volatility, shift):
    held = []
    for kind, side, strip in (("call", "pay", "cap"), ("put", "receive", "floor")):
        for rate, price in ((-0.1, 1000), (0.0, 100), (0.04, 95), (0.3, 2)):
            period = USD, expiry, options.after(expiry, "1Y"), rate, strip
            held += [
                options.swaption(USD, expiry, "5Y", rate, side),
                options.cap(*period),
                options.cap(*period, payout=0.01),
                options.bond_option(expiry, price, kind),
                options.future_option("SR3", "2025-03", expiry, 100 - 100 * rate, kind),
                options.future_option("ZN", "2025-06", expiry, price, kind, deliverables=BASKET),
            ]
    quotes = options.curves(USD) | options.curves("UST") | {"USD-SOFR.SWAPTION.1Y.5Y": volatility}
    for row in OptionBooks(quotes, held, shift=shift, extra=MODEL).rows():
        assert row["pv"] >= -1e-9
        assert all(math.isfinite(row[name]) for name in ("pv", "dv01", "gamma", "vega", "theta"))


def test_on_its_expiry_day_a_swaption_in_the_money_has_its_swaps_risk():
    option = options.swaption(USD, TODAY, "5Y", 0.03)
    ours, swap = OptionBooks(options.curves(USD) | cube(USD), [option, option["swap"]]).rows()
    for name in ("pv", "dv01", "gamma", "vega", "theta", "delta", "key_rate"):
        assert ours[name] == approx(swap[name], abs=1e-7)
