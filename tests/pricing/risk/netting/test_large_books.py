"""The forms that only large books take: templates, bands, and dense and sparse amounts."""

import random
from datetime import date, timedelta

import numpy as np
import pytest
from msgspec.structs import replace

from pricing import Swap
from pricing.conventions import Conventions
from pricing.curves.curve import CurveSpec
from pricing.curves.quotes import parse_quote
from pricing.curves.term_pricer import KeyRates
from pricing.market.builder import MarketBuilder
from pricing.market.spec import MarketSpec
from pricing.risk.book import NettedBook
from pricing.risk.columns import DV01, GAMMA, PV, Columns
from pricing.risk.netting import amounts, bands, ledger
from pricing.risk.netting.amounts import DenseAmounts, SparseAmounts
from pricing.risk.portfolio import value_each
from pricing.risk.position import Position
from tests.support import markets, quantlib

TODAY = date(2025, 2, 10)
QUOTES = markets.quotes("USD-SOFR.OIS", markets.OIS_TENORS)
FIXINGS = markets.fixings(TODAY)
BOOKS = [f"book{n}" for n in range(7)]

_ALONE = {}  # `one_by_one` by all that it depends on, which the form of the book is not


class Setting:
    def __init__(self, method="log_linear", flat=False, fixings=FIXINGS):
        conventions = Conventions()
        curve = CurveSpec("USD-SOFR", [parse_quote(name, conventions) for name in QUOTES], method)
        spec = MarketSpec(conventions, [curve])
        pairs = [("USD-SOFR.OIS.5Y", "USD-SOFR.OIS.10Y")]
        self.columns = Columns(spec, KeyRates(["2Y", "5Y", "10Y", "30Y"], flat), pairs)
        self.builder, self.book, self.held = MarketBuilder(spec), NettedBook(self.columns), {}
        self.basis = method, flat, tuple(fixings.items())
        self.fixings = {"USD-SOFR": {day.toordinal(): rate for day, rate in fixings.items()}}

    def market(self, quotes=QUOTES):
        return self.builder.build(TODAY.toordinal(), {"USD-SOFR": quotes}, self.fixings)

    def update(self, changes):
        self.book.update(self.market().context, changes)
        self.held = {key: position for key, position in (self.held | changes).items() if position}

    def rows(self, quotes=QUOTES):
        return self.book.value(self.market(quotes), self.columns, theta=True)

    def one_by_one(self, quotes=QUOTES):
        """Each trade resolved and valued alone, with neither patterns nor bands."""
        market, rows = self.market(quotes), np.zeros((len(self.book.books), self.columns.width))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(bands, "_FEWEST_TERMS", 1 << 30)
            patch.setattr(amounts, "_SMALL", 1 << 30)
            each = value_each(
                [held.resolve(market.context) for held in self.held.values()], market, self.columns
            )
        np.add.at(rows, [self.book.books.index(held.book) for held in self.held.values()], each)
        return rows

    def check(self, quotes=QUOTES):
        key = self.basis, tuple(quotes.items()), repr(self.held)
        if key not in _ALONE:
            _ALONE[key] = self.one_by_one(quotes)
        np.testing.assert_allclose(self.rows(quotes), _ALONE[key], rtol=1e-10, atol=1e-6)

    @property
    def matrix(self):
        (group,) = (group for group in self.book._groups.values() if group.holders)
        return group.portfolio.components[0]._amounts._matrix


def plain_swap(rng):
    start = TODAY + timedelta(rng.randint(-730, 365))
    end = start + timedelta(round(365.25 * rng.randint(1, 35)))
    return Swap(
        "USD-SOFR",
        rng.choice(["pay", "receive"]),
        rng.randint(1, 9) * 1e6,
        start,
        end,
        rng.uniform(0.03, 0.05),
    )


def positions(rng, count, first=0):
    """One in eight has odd terms, such as a lookback, whose gradient changes with the market."""
    swaps = (markets.random_swap(rng, TODAY) if n % 8 == 7 else plain_swap(rng) for n in range(count))
    return {str(n): Position(rng.choice(BOOKS), swap) for n, swap in enumerate(swaps, first)}


@pytest.fixture(params=[DenseAmounts, SparseAmounts])
def form(request, monkeypatch, either_loops):
    monkeypatch.setattr(ledger, "_FLUSH_AT", 1000)
    monkeypatch.setattr(amounts, "_SMALL", 0)
    monkeypatch.setattr(amounts, "_FEW_RECENT", 500)
    monkeypatch.setattr(amounts, "_CELLS_AN_ENTRY", 1 << 30 if request.param is DenseAmounts else 0)
    return request.param


@pytest.mark.parametrize(
    ("method", "flat"), [("log_linear", False), ("log_linear", True), ("log_cubic", False)]
)
def test_banded_books_have_the_sum_of_their_trades_rows(form, method, flat):
    setting = Setting(method, flat)
    setting.update(positions(random.Random(1), 200))
    setting.check()
    assert isinstance(setting.matrix, form) and setting.matrix.bands.count > 2000
    setting.check({name: 3 * value for name, value in QUOTES.items()})
    setting.check({name: value for name, value in QUOTES.items() if not name.endswith("10Y")})


def test_rows_stay_right_through_bookings_amendments_and_cancels(form):
    rng, setting = random.Random(2), Setting()
    setting.update(positions(rng, 160))
    for turn, count in enumerate([1, 3, 40, 1]):
        setting.rows()
        changes = positions(rng, count, 1000 * (turn + 1)) | positions(rng, count, rng.randrange(100))
        changes[f"alone{turn}"] = Position(f"new{turn}", plain_swap(rng))
        setting.update(changes | {rng.choice(list(setting.held)): None})
        setting.check()


def test_an_emptied_book_starts_again_from_exactly_nothing(form):
    rng, setting = random.Random(3), Setting()
    huge = Position("small", replace(plain_swap(rng), notional=1e13, end=date(2050, 3, 1)))
    setting.update(
        positions(rng, 160)
        | {"huge": huge, "other": Position("small", replace(huge.instrument, notional=1e6 / 3))}
    )
    setting.rows()
    short = Swap("USD-SOFR", "pay", 1e6, date(2025, 3, 3), date(2027, 3, 3), 0.04)
    setting.update({"huge": None, "other": None, "short": Position("small", short)})
    setting.check()
    assert setting.rows()[setting.book.books.index("small"), setting.columns.key_rate["30Y"]] == 0.0


def test_scenarios_net_through_bands_in_the_terms_own_order(form):
    setting = Setting()
    setting.update(positions(random.Random(4), 160))
    values, market = setting.rows()[:, PV], setting.market()

    def netted(portfolio, holders, copies):
        (part,) = portfolio.components
        return part.net(np.tile(part.pricer.on(market.curves).values, (copies, 1)), holders).T

    for copies in (1, 20):
        found = setting.book.gather(market, copies, lambda *held, copies=copies: netted(*held, copies))
        np.testing.assert_allclose(found, np.tile(values[:, None], copies), rtol=1e-10)


def test_a_banded_book_agrees_with_quantlib_and_with_bumps(form):
    rng, setting = random.Random(5), Setting()
    swaps = [plain_swap(rng) for _ in range(160)]
    setting.update({str(n): Position(BOOKS[n % 7], swap) for n, swap in enumerate(swaps)})
    down, total, up = (
        setting.rows({name: value + move for name, value in QUOTES.items()}).sum(axis=0)
        for move in (-1e-4, 0, 1e-4)
    )
    reference = quantlib.Reference(TODAY, QUOTES, FIXINGS)
    assert setting.matrix.bands.tiers
    assert total[PV] == pytest.approx(
        sum(reference.swap(swap, telescopic=True).NPV() for swap in swaps), abs=1e-3
    )
    assert total[DV01] == pytest.approx((up[PV] - down[PV]) / 2, rel=1e-5)
    assert total[GAMMA] == pytest.approx(up[PV] + down[PV] - 2 * total[PV], rel=1e-4)


def test_swaps_that_share_periods_lean_on_a_stand_in_only_if_their_own_have_begun():
    setting = Setting(fixings={day: rate for day, rate in FIXINGS.items() if day < date(2025, 2, 7)})
    begun = Swap("USD-SOFR", "pay", 1e6, date(2023, 6, 5), date(2030, 6, 5), 0.04)
    setting.update(
        {"a": Position("begun", begun), "b": Position("later", replace(begun, start=date(2025, 6, 5)))}
    )
    assert [holding.stand_ins for holding in setting.book.holdings] == [("USD-SOFR",), ()]
    setting.check()


def test_a_missing_fixing_leaves_only_the_swaps_that_need_it_unpriced():
    setting = Setting(fixings={day: rate for day, rate in FIXINGS.items() if day != date(2024, 12, 2)})
    begun = Swap("USD-SOFR", "pay", 1e6, date(2023, 6, 5), date(2030, 6, 5), 0.04)
    later, matured = replace(begun, start=date(2025, 6, 5)), replace(begun, end=date(2024, 6, 5))
    setting.update(
        {name: Position(name, swap) for name, swap in zip("abc", (begun, later, matured), strict=True)}
    )
    counts = [(holding.live, holding.unpriced, holding.matured) for holding in setting.book.holdings]
    assert counts == [(1, 1, 0), (1, 0, 0), (0, 0, 1)]
