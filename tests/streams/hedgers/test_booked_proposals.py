"""Random books, limits, methods and objectives: once a proposal is booked, the monitor agrees with it."""

import random

import pytest

from tests.support import mixed
from tests.support.events import CURVES, bond, market, swap, tick, trade
from tests.support.hedged_books import SWAPS, book, desk, limit
from tests.support.history import as_closes, closes

OPTION = "USD-SOFR.SWAPTION.1Y.5Y"
MARKET = CURVES + f'[vols.USD-SOFR]\nquotes = ["{OPTION}"]\n'
INSTRUMENTS = [*SWAPS, "UST.PAR.2Y", "UST.PAR.10Y", OPTION]
REQUESTS = [
    {},
    {"objective": "first-order"},
    {"objective": "second-order"},
    {"objective": "blended", "blend": 0.001, "buckets": "delta"},
    {"objective": "best-return", "view": {SWAPS[3]: -20}, "max_gross": 2e9},
    {"objective": "index-tracking", "index": "index"},
    {"objective": "asset-liability"},
    {"method": "duration"},
    {"method": "duration", "objective": "two-bonds"},
    {"objective": "min-variance"},
    {"method": "downside"},
    {"method": "downside", "objective": "lpm", "order": 2},
    {"method": "downside", "objective": "least-cost"},
]


def drawn(rng, with_history):
    events = [*market(), tick(OPTION, 0.01), bond("I", rng.randint(20, 100), "index")]
    for n in range(rng.randint(2, 8)):
        node, size = rng.choice(["firm/usd/a", "firm/usd/b"]), rng.choice([-1, 1]) * rng.uniform(10, 150)
        if rng.random() < 0.7:
            events.append(swap(f"T{n}", size, node, end=f"{rng.randint(2026, 2050)}-02-12"))
        else:
            events.append(bond(f"T{n}", size, node, end=f"{rng.randint(2026, 2034)}-08-15"))
    option = mixed.INSTRUMENTS["swaption"] | {"position": rng.choice(["long", "short"])}
    events += [trade("O", option, "firm/usd/a"), swap("other", rng.uniform(-10, 10), "firm/other")]
    sizes = {"dv01": 40_000, "delta": 30_000, "key_rate": 30_000, "vega": 5000}
    limits = [
        limit(measure, round(size * rng.uniform(1, 3)), node)
        for node in ("firm", "firm/usd")
        for measure, size in sizes.items()
        if rng.random() < 0.6
    ]
    if not with_history:
        return desk(MARKET, events, INSTRUMENTS, limits)
    history = {then: quotes | {OPTION: 0.01} for then, quotes in closes().items()}
    limits.append(limit(rng.choice(["var", "es"]), rng.uniform(3e5, 9e5)))
    var = {"confidence": 0.95, "window": 50}
    return desk(MARKET, [*as_closes(history), *events], INSTRUMENTS, limits, var=var)


@pytest.mark.parametrize("seed", range(2 * len(REQUESTS)))
def test_a_booked_proposal_leaves_the_limits_as_it_said(seed):
    rng, request = random.Random(seed), REQUESTS[seed % len(REQUESTS)]
    needs_history = request.get("method") == "downside" or request.get("objective") == "min-variance"
    session, tickets = drawn(rng, needs_history), rng.choice([None, None, None, 3])
    proposal = session.hedge(**request, **({"max_tickets": tickets} if tickets else {}))
    book(session, proposal)
    assert len(proposal.trades) <= (tickets or len(INSTRUMENTS))
    for was, then in zip(proposal.before, proposal.after, strict=True):
        assert then.utilisation <= max(1, was.utilisation + 0.01)
    if tickets is None and request.get("method") != "duration":  # each of these books can be hedged
        assert proposal.within_limits
