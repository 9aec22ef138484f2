"""A whole key-rate proposal over 30 instruments, against QuantLib pricing 10,000 swaps once."""

import random
from statistics import median

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from benchmarks.books import FIXINGS, RATES, TODAY, simulated_swaps
from benchmarks.race import Row, duration, timed
from streams.config.settings import settings_from
from streams.events.inputs import Entry, Fixing, NewDay, Tick, Trade
from streams.hedgers.context import HedgeContext
from streams.hedgers.hedger import Hedger
from streams.hedgers.proposals import request_on
from streams.pipeline.replay import Replay
from tests.support import quantlib

VOLS = {f"USD-SOFR.SWAPTION.{point}": 0.01 for point in ("1Y.5Y", "1Y.10Y", "5Y.5Y", "5Y.10Y")}
INSTRUMENTS = [*list(RATES)[-26:], *VOLS]
LIMITS = {"dv01": 60_000, "delta": 50_000, "key_rate": 40_000, "gamma": 400, "vega": 20_000}
BOOKS = 20
NODES = {"firm/usd": 1.0, "firm": 1.3}  # and the size of each one's limits


def monitor(rng, *, in_conflict):
    """`in_conflict` puts a fifth of the swaps on another desk, so that no hedge suits both nodes."""
    swaps = simulated_swaps(rng.randint(50, 300), rng)
    limits = [
        {"id": f"{node} {measure}", "node": node, "measure": measure, "limit": size * limit}
        for node, size in NODES.items()
        for measure, limit in LIMITS.items()
    ]
    config = {"curves": {"USD-SOFR": {"quotes": list(RATES)}}, "vols": {"USD-SOFR": {"quotes": list(VOLS)}}}
    rule = {"node": "firm/usd", "book": "firm/usd/hedges", "instruments": INSTRUMENTS}
    replay = Replay(settings_from(config | {"limits": limits, "hedges": [rule]}))
    events = [NewDay(TODAY), *(Fixing("USD-SOFR", *fixing) for fixing in FIXINGS.items())]
    events += [Tick(*quote) for quote in (RATES | VOLS).items()]
    events += [
        Trade(f"T{n}", 1, "firm/other" if in_conflict and n % 5 == 0 else "firm/usd/swaps", s)
        for n, s in enumerate(swaps)
    ]
    replay.run_as_one_step(Entry(event, "benchmark", 0) for event in events)
    return replay


def least_possible(case):
    """A proven bound on the cost in whole lots, from a long search of the plain integer program."""
    rows, count = case.corridors, len(case.universe.costs)
    solved = milp(
        np.tile(case.universe.costs, 2),
        constraints=LinearConstraint(
            np.hstack([rows.per_lot, -rows.per_lot]), *(edge - rows.exposure for edge in rows.target)
        ),
        integrality=np.ones(2 * count),
        bounds=Bounds(0, 100_000),
        options={"node_limit": 5000},
    )
    return solved.mip_dual_bound


def propose(replay):
    """The time, the proposal and its case. Nothing is kept from one proposal to the next."""
    settings, result = replay.settings, replay.result
    request, market = request_on(settings.config.hedges[0], result), result.step.snapshot.market
    hedger = Hedger(settings, dict)
    seconds, reply = timed(lambda: hedger.propose(request, market))
    return seconds, reply.proposal, HedgeContext(settings, request, market, dict, {})


def rows(quick):
    rng = random.Random(1)
    reference = quantlib.Reference(TODAY, RATES, FIXINGS)
    built = [reference.swap(swap, telescopic=True) for swap in simulated_swaps(10_000, rng)]
    ours, gaps, theirs = [], [], []
    for _ in range(BOOKS):
        seconds, proposal, case = propose(monitor(rng, in_conflict=False))
        assert proposal.within_limits
        ours.append(seconds)
        gaps.append(proposal.cost / least_possible(case) - 1)
        reference.set_quote("USD-SOFR.OIS.10Y", RATES["USD-SOFR.OIS.10Y"] + rng.uniform(-1e-4, 1e-4))
        theirs.append(timed(lambda: sum(swap.NPV() for swap in built))[0])
    misses = [propose(monitor(rng, in_conflict=True))[0] for _ in range(BOOKS // 4 + 1)]

    def spread(figures, show=duration):
        return f"median {show(median(figures))}, worst {show(max(figures))}"

    peer, work = median(theirs), f"A key-rate proposal, {len(INSTRUMENTS)} instruments"
    measured = f"{spread(ours)}; QuantLib's pass over 10,000 swaps {duration(peer)}"
    yield Row(work, measured, "quicker than that pass", max(ours) < peer)
    yield Row("Its cost over the least possible", spread(gaps, "{:.2%}".format), "2%", max(gaps) <= 0.02)
    yield Row("The same when limits conflict", spread(misses))
