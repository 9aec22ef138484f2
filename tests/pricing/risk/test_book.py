import math
from datetime import date

import pytest
from pytest import approx

from pricing import CashFlow, Swap
from pricing.curves.term_pricer import TermTable
from pricing.risk.netting.swap_templates import SwapTemplates
from pricing.risk.position import Position
from tests.support import markets
from tests.support.valuing import OneCurveValuer

TODAY = date(2025, 2, 10)
QUOTES = markets.quotes("USD-SOFR.OIS", markets.OIS_TENORS)


def swap(notional):
    return Swap("USD-SOFR", "pay", notional, date(2025, 2, 12), date(2035, 2, 12), 0.04)


def test_a_tick_resolves_no_trade_and_an_amendment_only_its_own(monkeypatch):
    valuer, resolved, resolve = (
        OneCurveValuer(TODAY, QUOTES, [swap(n) for n in range(1, 200)]),
        [],
        SwapTemplates.of,
    )
    valuer.rows()
    monkeypatch.setattr(SwapTemplates, "of", lambda self, held: resolved.append(held) or resolve(self, held))
    valuer.rows({"USD-SOFR.OIS.10Y": 1})
    assert resolved == []
    valuer.book.update(valuer.market().context, {"4": Position("elsewhere", swap(777))})
    assert resolved == [swap(5), swap(777)]


def test_trades_on_the_same_dates_share_their_terms():
    context, table = OneCurveValuer(TODAY, QUOTES).market().context, TermTable()
    for notional in range(1, 50):
        table.numbers(swap(notional).resolve(context).flows[0].terms)
    assert len(table.terms) == 20


@pytest.mark.parametrize(("flat", "shares"), [(False, [0, 1096 / 1826, 730 / 1826]), (True, [0, 1, 0])])
def test_a_flow_between_key_rates_is_shared_by_distance_or_falls_in_the_nearer_bucket(flat, shares):
    flow, years = CashFlow("UST", date(2032, 2, 10), 1e6), 2556 / 365
    valuer = OneCurveValuer(
        TODAY, {"UST.ZERO.1Y": 0.04}, [flow], key_rates=["2Y", "5Y", "10Y"], flat_key_rates=flat
    )
    total = -1e6 * math.exp(-0.04 * years) * years * 1e-4
    assert valuer.rows()[0, list(valuer.columns.key_rate.values())] == approx(
        [total * share for share in shares]
    )
