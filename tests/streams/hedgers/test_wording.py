"""What a proposal says where there is nothing to do, and what its text shows."""

from rich.console import Console

from streams.cli.options import parse_keys
from streams.cli.render import feed
from tests.support.events import CURVES, market, swap, tick
from tests.support.hedged_books import SWAPS, desk, limit

BOOK, DV01 = [*market(), swap("A", 200)], [limit("dv01", 100_000)]


def printed(show, proposal):
    console = Console(width=300)
    with console.capture() as captured:
        show(console, proposal)
    return " ".join(captured.get().split())


def test_a_node_without_limits_is_not_said_to_be_within_them():
    assert desk(CURVES, BOOK, SWAPS).hedge().details["why"].startswith("No limit covers the hedge book")


def test_absent_quotes_are_given_as_the_reason_for_no_trade():
    why = desk(CURVES, [*BOOK, tick(SWAPS[2], None)], [SWAPS[2]], DV01).hedge().details["why"]
    assert why.startswith("None of the instruments can be dealt") and why.endswith("dv01 in breach.")


def test_the_feed_says_when_least_cost_stands_in():
    session = desk(CURVES, market(), SWAPS, DV01, {"method": "superhedge"})
    *_, proposal = session.replay.run(session.entries(BOOK[-1]))
    assert "stands in for the entry's method: firm/usd holds no European" in printed(
        feed.print_output, proposal
    )


def test_the_text_of_a_control_hedge_shows_the_model_that_it_assumed():
    text = printed(feed.print_proposal, desk(CURVES, BOOK, SWAPS, DV01).hedge(method="control"))
    assert "model source default" in text and "model volatility 0.01" in text


def test_keys_of_one_table_may_be_set_one_by_one():
    assert parse_keys(["delta_weights.2Y=0", "delta_weights.5Y=1"]) == {"delta_weights": {"2Y": 0, "5Y": 1}}


def test_a_perfect_hedge_leaves_zero_and_not_rounding_dust():
    assert desk(CURVES, BOOK, SWAPS).hedge(objective="first-order").details["why"].endswith(" to 0.")
