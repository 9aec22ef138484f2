"""Pools of options in each form that they net in, and what they keep from tick to tick."""

import random
from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

from pricing import Swap, Swaption
from pricing.market.builder import MarketBuilder
from pricing.risk.book import NettedBook
from pricing.risk.columns import DV01, GAMMA, PV, VEGA
from pricing.risk.netting import bands
from pricing.risk.portfolio import value_each
from pricing.risk.position import Position
from streams.config.settings import settings_from
from tests.support import markets

TODAY = date(2025, 2, 10)
RATES = markets.quotes("USD-SOFR.OIS", markets.OIS_TENORS)
VOLS = {"USD-SOFR.SWAPTION.1Y.5Y": 0.011, "USD-SOFR.SWAPTION.5Y.10Y": 0.009}
SMILE = VOLS | {"USD-SOFR.SWAPTION.1Y.5Y.+100": 0.013, "USD-SOFR.SWAPTION.1Y.5Y.-100": 0.012}


class Setting:
    def __init__(self, vols=VOLS):
        config = {
            "curves": {"USD-SOFR": {"quotes": list(RATES)}},
            "vols": {"USD-SOFR": {"quotes": list(vols)}},
        }
        settings = settings_from(config)
        self.columns = settings.columns.with_pairs([("USD-SOFR.OIS.5Y", "USD-SOFR.OIS.10Y")])
        self.builder, self.book = MarketBuilder(settings.spec), NettedBook(self.columns)
        self.vols, self.fixings, self.held, self.rng = vols, {}, {}, random.Random(1)

    def market(self, move=0.0, vol_move=0.0):
        values = {
            "USD-SOFR": {name: rate + move for name, rate in RATES.items()},
            "USD-SOFR swaption volatilities": {name: vol + vol_move for name, vol in self.vols.items()},
        }
        return self.builder.build(TODAY.toordinal(), values, self.fixings)

    def book_more(self, count, books=3):
        numbers = range(len(self.held), len(self.held) + count)
        self.held |= (new := {str(n): Position(f"book{n % books}", swaption(self.rng)) for n in numbers})
        self.book.update(self.market().context, new)

    def rows(self, *moves):
        return self.book.value(self.market(*moves), self.columns, theta=True)

    def check(self, *moves):
        """Against each option in a holder of its own, with no bands and nothing kept."""
        rows, market = self.rows(*moves), self.market(*moves)
        each = value_each([held.resolve(market.context) for held in self.held.values()], market, self.columns)
        expected = np.zeros_like(rows)
        np.add.at(expected, [self.book.books.index(held.book) for held in self.held.values()], each)
        np.testing.assert_allclose(rows, expected, rtol=1e-10, atol=1e-8)


def swaption(rng):
    expiry = TODAY + timedelta(rng.randint(40, 3000))
    dates = expiry + timedelta(7), expiry + timedelta(365 * rng.randint(1, 30))
    return Swaption("long", expiry, Swap("USD-SOFR", rng.choice(["pay", "receive"]), 1e6, *dates, 0.045))


def test_banded_options_have_their_own_rows_and_the_greeks_of_bumps(either_loops, monkeypatch):
    laid_out, lay_out = [], bands._bands
    monkeypatch.setattr(bands, "_bands", lambda *terms: laid_out.append(terms) or lay_out(*terms))
    setting = Setting()
    setting.book_more(200)
    setting.rows()
    setting.book_more(3, books=4)  # their terms are loose, and one book is new
    setting.check()
    down, rows, up = (setting.rows(move) for move in (-1e-5, 0, 1e-5))
    assert len(laid_out) == 1
    assert rows[:, DV01] == approx(5 * (up - down)[:, PV], rel=1e-5)
    assert rows[:, GAMMA] == approx(100 * (up + down - 2 * rows)[:, PV], rel=1e-4)
    assert rows[:, VEGA] == approx(5 * (setting.rows(0, 1e-5) - setting.rows(0, -1e-5))[:, PV], rel=1e-5)


@pytest.mark.parametrize("vols", [VOLS, SMILE])
def test_nothing_that_is_kept_outlives_a_tick_or_a_booking_that_changes_it(vols):
    setting = Setting(vols)
    setting.book_more(12)
    for moves in ((0, 0), (0.005, 0), (0.005, 0.001), (0, 0.001)):
        setting.check(*moves)
    setting.book_more(1)
    setting.check(0, 0.001)
