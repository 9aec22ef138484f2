"""The swaption cube and the cap strip, on made-up and on real quotes."""

import random
from datetime import date

import pytest
from pytest import approx

from streams.files.ore import quote_name
from tests.support import events, options
from tests.support.options import EUR, NOTIONAL, USD, OptionBooks, Twin

CLOSE = 1e-11 * NOTIONAL


def forward(twin, index, expiry, tenor):
    return twin.swap(options.swaption(index, expiry, tenor, 0.0)["swap"]).fairRate()


def quoted_option(twin, name):
    index, kind, *terms = name.split(".", 4 if ".SWAPTION." in name else 3)
    if kind == "SWAPTION":
        strike = forward(twin, index, *terms[:2]) + sum(map(float, terms[2:])) / 1e4
        return options.swaption(index, *terms[:2], strike)
    if terms[1] != "ATM":
        return options.quoted_cap(index, terms[0], float(terms[1]) / 1e4)
    coupons = twin.coupons(options.quoted_cap(index, terms[0], 0.0))
    weights = [coupon.accrualPeriod() * twin.discount.discount(coupon.date()) for coupon in coupons]
    rates = [coupon.indexFixing() if index == EUR else coupon.rate() for coupon in coupons]
    return options.quoted_cap(index, terms[0], sum(map(float.__mul__, weights, rates)) / sum(weights))


def assert_repriced(quotes, names, shift=None, status="ok"):
    twin = Twin(quotes)
    held = [quoted_option(twin, name) for name in names]
    expected = [
        getattr(twin, terms["kind"])(terms, quotes[name], shift)
        for name, terms in zip(names, held, strict=True)
    ]
    assert OptionBooks(quotes, held, shift=shift).pvs(status) == approx(expected, abs=CLOSE)


@pytest.mark.parametrize("index", [USD, EUR])
@pytest.mark.parametrize("share", [0.4, 1.0])
def test_a_sparse_or_full_cube_reprices_its_quotes(index, share):
    rng = random.Random(7)
    quoted = {
        f"{index}.SWAPTION.{expiry}.{tenor}{offset}": rng.uniform(0.008, 0.012)
        for expiry in ("1M", "1Y", "5Y")
        for tenor in ("1Y", "5Y", "20Y")
        for offset in ("", ".-100", ".-12.5", ".+50")
        if rng.random() < share
    }
    assert_repriced(options.curves(index) | quoted, list(quoted))


@pytest.mark.parametrize(
    ("expiry", "tenor", "offset", "expected"),
    [
        ("1Y", "4Y", 0.0, 0.0115),
        ("2Y", "2Y", 0.0, 0.0105),
        ("1M", "1Y", 0.0, 0.012),
        ("9Y", "20Y", 0.0, 0.009),
        ("1Y", "2Y", 0.0025, 0.0125),
        ("3Y", "5Y", 0.02, 0.01),
        ("1Y", "2Y", -0.01, 0.012),
    ],
)
def test_the_cube_is_linear_between_quotes_and_flat_beyond_them(expiry, tenor, offset, expected):
    quoted = {"1Y.2Y": 0.012, "1Y.10Y": 0.01, "3Y.5Y": 0.009, "1Y.2Y.+50": 0.013}
    quotes = options.curves(USD) | {f"{USD}.SWAPTION.{name}": value for name, value in quoted.items()}
    twin = Twin(quotes)
    terms = options.swaption(USD, expiry, tenor, forward(twin, USD, expiry, tenor) + offset)
    assert OptionBooks(quotes, [terms]).pvs() == approx([twin.swaption(terms, expected)], abs=CLOSE)


@pytest.mark.parametrize("index", [USD, EUR])
@pytest.mark.parametrize("strikes", [["ATM"], ["-50", "0", "137.5", "400"]])
@pytest.mark.parametrize(("shape", "level", "shift"), [("rising", 0.01, None), ("negative", 0.25, 0.03)])
def test_stripped_caplets_reprice_the_quoted_caps(index, strikes, shape, level, shift):
    rng = random.Random(8)
    quoted = {
        f"{index}.CAP.{tenor}.{strike}": level * rng.uniform(0.95, 1.05)
        for tenor in ("1Y", "2Y", "5Y", "10Y")
        for strike in strikes
        if rng.random() < 0.8
    }
    assert_repriced(options.curves(index, shape) | quoted, list(quoted), shift)


def test_a_cap_that_shorter_ones_contradict_is_left_out_and_named_until_it_is_corrected():
    quoted = {f"{USD}.CAP.4Y.400": 0.012, f"{USD}.CAP.5Y.400": 0.004, f"{USD}.CAP.7Y.400": 0.011}
    quotes = options.curves(USD) | quoted
    assert_repriced(quotes, [f"{USD}.CAP.4Y.400", f"{USD}.CAP.7Y.400"], status="stale")
    books = OptionBooks(quotes, [options.quoted_cap(USD, "5Y", 0.04)])
    assert f"{USD}.CAP.5Y.400" in str(books.rows("stale")[0]["reasons"])
    books.session.send(events.tick(f"{USD}.CAP.5Y.400", 0.0115))
    assert books.pvs() == approx([Twin(quotes).cap(options.quoted_cap(USD, "5Y", 0.04), 0.0115)], abs=CLOSE)


def test_an_option_on_a_future_takes_the_volatility_of_the_caplet_that_starts_at_its_expiry():
    quotes = options.curves(USD) | {f"{USD}.CAP.1Y.400": 0.008, f"{USD}.CAP.2Y.400": 0.011}
    held = [
        options.future_option("SR3", "2026-03", date(2026, 3, 13), 96.0),
        options.cap(USD, date(2026, 3, 18), date(2026, 6, 17), 0.04),
    ]
    option, caplet = OptionBooks(quotes, held).session.risk(by_trade=True)["trades"].values()
    assert option["implied_volatility"] == approx(caplet["implied_volatility"])


@pytest.mark.parametrize("quote", ["SWAPTION.1Y.5Y", "CAP.5Y.100"])
def test_a_forward_below_a_lognormal_shift_makes_the_book_stale(quote):
    quotes = options.curves(USD, "negative") | {f"{USD}.{quote}": 0.2}
    books = OptionBooks(quotes, [options.quoted_cap(USD, "5Y", 0.01)], shift=0.001)
    assert "larger shift" in str(books.rows("stale")[0]["reasons"])


@pytest.fixture(scope="module")
def real(public_data):
    lines = (line.split(",") for line in (public_data / "ore/market_2025-02-10.csv").read_text().splitlines())
    return {quote_name(line[1]): float(line[2]) for line in lines if len(line) == 3 and "NVOL" in line[1]}


def real_market(real, index, kind):
    """Real volatilities, on flat curves at about that day's level."""
    curves = dict.fromkeys(options.curves(index), 0.041 if index == USD else 0.023)
    named = {name: value for name, value in real.items() if name.startswith(f"{index}.{kind}.")}
    return curves, {name: value for name, value in named.items() if not name.endswith(".+0")}


@pytest.mark.parametrize("index", [USD, EUR])
def test_the_real_caps_are_repriced(real, index):
    curves, quoted = real_market(real, index, "CAP")
    quoted = {name: value for name, value in quoted.items() if not name.endswith("ATM")}
    assert_repriced(curves | quoted, list(quoted)[::4])


@pytest.mark.parametrize("index", [USD, EUR])
def test_the_real_cubes_are_repriced(real, index):
    curves, quoted = real_market(real, index, "SWAPTION")
    assert_repriced(curves | quoted, random.Random(9).sample(list(quoted), 60))


@pytest.mark.parametrize("index", [USD, EUR])
@pytest.mark.parametrize("kind", ["SWAPTION", "CAP"])
def test_hull_white_finds_the_least_error_on_the_real_quotes(real, index, kind):
    (curves, quoted), curve = real_market(real, index, kind), USD if index == USD else options.ESTR
    extra = f"[models.{curve}]\n"
    if kind == "CAP":
        quoted = {name: value for name, value in quoted.items() if name.endswith(".300")}
        extra += f"calibrate_to = {list(quoted)}"

    def fit(given=""):
        books = OptionBooks(curves | quoted, [], extra=f"{extra}\n{given}")
        model = books.session.risk()["inputs"][f"{curve} model"]
        return model, sum(error**2 for error in model["price_errors"].values())

    model, least = fit()
    assert min(quoted.values()) < model["volatility"] < max(quoted.values()) * 1.2
    for move in (-0.002, 0.002):
        assert fit(f"mean_reversion = {model['mean_reversion'] + move}")[1] > least
