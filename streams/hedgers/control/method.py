"""The control method: the cached policy's band, and the whole lots that reach it within every limit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hedging.downside import best_lots_within
from hedging.lots.problem import LotProblem
from hedging.lots.search import best_fitting
from pricing.arrays import Floats
from pricing.risk.columns import DV01
from streams.hedgers import key_rate
from streams.hedgers.bucket_risk import curve_risk
from streams.hedgers.context import Band, HedgeContext, HedgePlan
from streams.hedgers.control.policy_cache import BandWatch, CachedPolicy, on_market, on_z, policy_for
from streams.hedgers.control.problem import ControlSetup
from streams.hedgers.formulation import tail_limits

_DEARER = 1.25  # than the policy's own price of z: a trade that costs more may do better to stop short
_SAME_COST = 1.05  # of the least, which leaves room for the coarser lots of a long swap
_SHORT = (0.25, 0.5, 0.75)  # of the way to the band
_OFF_EDGE = 0.02  # of the z at the limit: a goal further than this from the band's edge is another one


class _Span(NamedTuple):
    low: float = -np.inf
    high: float = np.inf

    def holds(self, z: float) -> bool:
        return self.low <= z <= self.high

    def clip(self, z: float) -> float:
        return min(max(z, self.low), self.high)


class _PolicyReading(NamedTuple):
    """What the policy says of today."""

    band: _Span  # if it is not solved, the z that comes closest
    is_solved: bool
    bounds: _Span  # from the method's own limits, which no corridor holds
    lot: float  # the z of one of the cheapest

    @property
    def quiet(self) -> _Span:
        """Half a lot outside the band is as near as whole lots can promise to come."""
        return _Span(*map(self.bounds.clip, (self.band.low - self.lot / 2, self.band.high + self.lot / 2)))

    @property
    def aim(self) -> _Span:
        """The band, and at least a lot wide."""
        middle = min(max(sum(self.band) / 2, self.bounds.low + self.lot / 2), self.bounds.high - self.lot / 2)
        ends = min(self.band.low, middle - self.lot / 2), max(self.band.high, middle + self.lot / 2)
        return _Span(*map(self.bounds.clip, ends))


def plan(context: HedgeContext) -> HedgePlan:
    columns = context.columns
    if not context.universe.per_lot[:, columns.quotes].any():
        why = "Nothing that can be dealt now moves with rates, so there is no policy; least cost stands in."
        return key_rate.plan(context)._replace(why=why, watch=on_market(context.market, columns.width))
    setup = ControlSetup(context)
    cached, is_new = policy_for(setup)
    reading = _read(setup, cached)
    lots, is_clear = _lots(setup, cached, reading)
    details = {
        "z": {"before": setup.z, "after": setup.z_after(lots)},
        "band": reading.band._asdict() if reading.is_solved else None,
        "reused": not is_new,
        **cached.details,
    }
    why, watch = _why(setup, cached, reading, lots, is_clear), _watch(setup, reading, lots)
    return HedgePlan(why, lots.round().tolist(), details=details, watch=watch)


def _read(setup: ControlSetup, cached: CachedPolicy) -> _PolicyReading:
    today, options = (0, 0, cached.capital), setup.options
    decision = cached.policy.decide(*today, setup.z)
    band, goal, bounds = _Span(*map(float, cached.policy.band(*today))), float(decision.z), _Span()
    # A utility that is not concave may trade from inside the band, or right across it.
    crosses = (setup.z - sum(band) / 2) * (goal - sum(band) / 2) < 0
    jumps = (crosses or band.holds(setup.z)) and abs(goal - band.clip(setup.z)) > _OFF_EDGE * setup.unit
    if jumps or not decision.solved:
        band = _Span(goal, goal)
    if decision.solved and (options.max_var, options.max_es, options.min_growth) != (None, None, None):
        bounds = _Span(*map(float, cached.policy.allowed(*today)))
    return _PolicyReading(band, bool(decision.solved), bounds, abs(float(setup.z_per_lot[setup.cheapest])))


def _lots(setup: ControlSetup, cached: CachedPolicy, reading: _PolicyReading) -> tuple[Floats, bool]:
    """The lots, and whether they meet every corridor's aim. Those come first, then z while it pays."""
    corridors, costs = setup.corridors, setup.universe.costs
    target, tails = setup.target(), [*tail_limits(setup.context).values()]
    cure, is_clear, _ = best_lots_within(_lot_problem(setup, _Span(), target, corridors.limit), tails)
    best, start = cure, setup.z_after(cure)
    if not is_clear:  # then no limit may be left further out than the cure leaves it
        left = corridors.exposure + corridors.per_lot @ cure
        dust = 1e-9 * np.abs(left)
        target = np.minimum(target[0], left - dust), np.maximum(target[1], left + dust)
    levels = [max(tail.target, tail.at(cure)) for tail in tails]
    tails = [tail._replace(target=most, limit=most) for tail, most in zip(tails, levels, strict=True)]

    def search(span: _Span) -> Floats:
        return best_lots_within(_lot_problem(setup, span, target, target), tails).lots

    if not reading.quiet.holds(start):
        best = search(reading.aim)
        way = setup.z_after(best) - start
        if costs @ (np.abs(best) - np.abs(cure)) * reading.lot > _DEARER * costs[setup.cheapest] * abs(way):
            first = reading.bounds.clip(start)
            stops = [first + share * (start + way - first) for share in (0.0, *_SHORT)]
            hedges = np.array([*(search(_Span(low=z) if way > 0 else _Span(high=z)) for z in stops), best])
            wealth, ends = cached.capital - np.abs(hedges) @ costs, setup.z + hedges @ setup.z_per_lot
            best = hedges[cached.policy.rank(0, 0, wealth, ends).argmax()]
    problem = replace(
        _lot_problem(setup, reading.aim, target, target), caps=[tail.cap(best) for tail in tails]
    )
    return _fitted(setup, problem, best), is_clear


def _lot_problem(setup: ControlSetup, span: _Span, target: Band, limit: Band) -> LotProblem:
    """The corridors, and z as one more that gives way to them."""
    corridors, universe = setup.corridors, setup.universe
    return LotProblem(
        exposure=np.append(corridors.exposure, setup.z),
        per_lot=np.vstack([corridors.per_lot, setup.z_per_lot]),
        cost=universe.costs,
        target=(np.append(target[0], span.low), np.append(target[1], span.high)),
        limit=(np.append(limit[0], -np.inf), np.append(limit[1], np.inf)),
        lots=universe.bounds,
    )


def _fitted(setup: ControlSetup, problem: LotProblem, lots: Floats) -> Floats:
    """Mean reversion alone makes a short swap's z the cheapest. At one cost per dv01, curve risk decides."""
    if not lots.any():
        return lots
    dv01, risk = setup.universe.per_lot[:, DV01], curve_risk(setup.context)
    z_per_dv01 = np.divide(
        setup.z_per_lot, -dv01, out=np.full(len(dv01), setup.bp_a_year), where=setup.outright
    )
    for sizes, cost in ((dv01, problem.cost), (setup.z_per_lot, problem.cost * np.abs(z_per_dv01))):
        budget = _SAME_COST * float(cost @ np.abs(lots))
        lots = best_fitting(replace(problem, cost=cost), lots, sizes, risk, budget)
    return lots


def _watch(setup: ControlSetup, reading: _PolicyReading, lots: Floats) -> BandWatch:
    """A proposal holds until z has moved by a material share of it, or into the band, or out."""
    z, quiet = setup.z, reading.quiet
    if quiet.holds(z) and not lots.any():
        return on_z(setup, *quiet, daily=True)
    room = max(
        setup.context.rule.material * max(abs(setup.z_after(lots) - z), abs(quiet.clip(z) - z)), reading.lot
    )
    side = _Span(low=quiet.high) if z > quiet.high else _Span(high=quiet.low) if z < quiet.low else _Span()
    return on_z(setup, side.clip(z - room), side.clip(z + room), daily=not lots.any())


def _why(
    setup: ControlSetup, cached: CachedPolicy, reading: _PolicyReading, lots: Floats, is_clear: bool
) -> str:
    after, empty, band = setup.z_after(lots), cached.policy.empty, reading.band
    if not reading.is_solved:
        names = ", ".join(empty[0].limits)
        return f"No positions meet {names} today, so the policy has no answer; this comes closest."
    is_quiet = reading.quiet.holds(setup.z)
    is_inside = round(band.clip(setup.z)) == round(setup.z)
    where = "inside" if is_inside else "within half a lot of" if is_quiet else "outside"
    if not lots.any():
        action = "hold" if is_quiet else "no trade that the limits and bounds allow is worth its cost"
    elif is_quiet:
        action = "these lots are for the limits"
    elif reading.quiet.holds(after):
        action = f"these lots take it to {after:,.0f}"
    else:
        action = f"these lots bring it to {after:,.0f}, as near as the limits, bounds and cost allow"
    clauses = [action]
    if not is_clear:
        clauses.append("these instruments cannot get clear of every warning level or scheduled limit")
    if not reading.bounds.holds(after):
        clauses.append("that does not meet max_var, max_es or min_growth")
    if empty:
        clauses.append(f"no positions meet the limits at {len(empty)} of the tree's nodes")
    return (
        f"The book's rate risk z is {setup.z:,.0f}, {where} the no-trade band of "
        f"{round(band.low):,} to {round(band.high):,}: {'; '.join(clauses)}."
    )
