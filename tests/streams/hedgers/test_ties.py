"""At one cost per dv01, the hedge goes where the risk is."""

import pytest

from tests.support.events import CURVES, market, swap
from tests.support.hedged_books import SWAPS, book, desk, limit

BOOKS = {"30Y": swap("A", 100, end="2055-02-12"), "10Y": swap("A", 200, end="2035-02-12")}


def main_ticket(proposal):
    ladder = proposal.details["ladder"]["delta"]
    return max(ladder, key=lambda name: abs(ladder[name][1] - ladder[name][0]))


@pytest.mark.parametrize("tenor", BOOKS)
@pytest.mark.parametrize("size", [70_000, 110_000, 150_000])
def test_control_hedges_a_long_book_with_a_long_swap(tenor, size):
    session = desk(CURVES, [*market(), BOOKS[tenor]], SWAPS, [limit("dv01", size)])
    proposal = session.hedge(method="control")
    assert main_ticket(proposal).endswith(tenor)
    assert abs(book(session, proposal)["dv01"]) < 0.8 * size
    assert proposal.details["z"]["after"] <= proposal.details["band"]["high"]


@pytest.mark.parametrize("tenor", BOOKS)
@pytest.mark.parametrize("size", [70_000, 110_000, 150_000])
def test_least_cost_hedges_a_long_book_with_a_long_swap(tenor, size):
    proposal = desk(CURVES, [*market(), BOOKS[tenor]], SWAPS, [limit("dv01", size)]).hedge()
    assert main_ticket(proposal).endswith(tenor)
    assert proposal.cost <= 1.02 * proposal.details["continuous_cost"]


@pytest.mark.parametrize("method", ["key-rate", "control"])
def test_a_swap_that_is_really_cheaper_still_wins(method):
    offers = [{"quote": name, "cost_bp": 0.2 if name.endswith("2Y") else 0.25} for name in SWAPS]
    session = desk(CURVES, [*market(), BOOKS["30Y"]], offers, [limit("dv01", 110_000)])
    assert list(session.hedge(method=method).details["lots"]) == ["USD-SOFR.OIS.2Y"]


def test_a_longer_swap_is_no_better_fit_for_taking_off_more_dv01():
    model = "[models.USD-SOFR]\nmean_reversion = 0.05\nvolatility = 0.008\n"
    events = [*market(), BOOKS["10Y"], swap("B", -50, end="2028-02-14")]
    proposal = desk(CURVES + model, events, SWAPS[1:], [limit("dv01", 100_000)]).hedge(method="control")
    assert list(proposal.details["lots"]) == ["USD-SOFR.OIS.10Y"]
