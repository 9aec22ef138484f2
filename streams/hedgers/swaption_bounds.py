"""One index's swaptions: the bounds on their prices, and the quoted options that hold them to a bound."""

from collections import defaultdict
from typing import Any

import numpy as np

from hedging.superhedge import VarianceBound, VarianceBounds
from pricing.arrays import Floats
from pricing.instruments.resolved import vols_input
from pricing.instruments.swaption import Swaption
from pricing.models.market_model import Forwards, RateOption
from streams.hedgers.context import HedgeContext
from streams.hedgers.market_models import calibrated, forwards_of
from streams.hedgers.universe import resolve

_NO_VARIANCE = 1e-3  # of a typical one: a lower bound below this is the payoff alone, which no option hedges
_WORK, _FEWEST, _MOST = 600_000, 5, 50  # each underlying takes two solves, which grow with the constraints
_LEAST_VEGA = 1e-4  # of the swaption's: a smaller sensitivity is the solver's rounding


class Held:
    """Money is in the reporting currency, and prices are the holder's whichever side we have."""

    def __init__(self, name: str, swaption: Swaption, forwards: Forwards, context: HedgeContext) -> None:
        resolve(swaption, context.market)  # raises if the market cannot price it
        self.name, self.swaption, self.sign = name, swaption, 1.0 if swaption.position == "long" else -1.0
        self.option, self.fx = RateOption(swaption, forwards), context.market.fx[forwards.block.currency]
        (self.basket,) = self.option.baskets
        self.level, self.struck = self.option.on(
            context.market.surfaces[vols_input(forwards.index, "swaption")]
        )
        self.vega = self.slope(self.level) * self.option.per_bp

    def volatility(self, at_the_money: float) -> float:
        """The model has no smile, so the cube's is added."""
        return max(at_the_money + self.struck - self.level, 0.0)

    def price(self, at_the_money: float) -> float:
        return self.fx * self.option.price(self.volatility(at_the_money))

    def slope(self, at_the_money: float) -> float:
        return self.fx * float(self.option.vegas(self.volatility(at_the_money))[0])


class Bounded:
    """`notionals` is the static hedge, by the model's quotes. Swaptions on one underlying share one side."""

    def __init__(self, index: str, swaptions: dict[str, Swaption], context: HedgeContext) -> None:
        spec, options = context.settings.spec, context.rule.superhedge
        forwards = forwards_of(index, spec, context.market)
        self.held = [Held(name, swaption, forwards, context) for name, swaption in swaptions.items()]
        baskets, slot = [each.basket for each in self.held], f"superhedge {index}"
        self.found = calibrated(forwards, spec, context.market, options, baskets, context.cache.get(slot))
        self.model = model = self.found.model
        context.cache[slot] = model.solution
        vegas = np.array([each.option.vegas(each.volatility).sum() for each in model.quoted])
        self.unit_vegas: Floats = self.held[0].fx * vegas * model.per_bp
        self.notionals, self._bounds = np.zeros(len(vegas)), VarianceBounds(model.bands)
        self.rows, self.unhedged, self.left_out = list[dict[str, Any]](), dict[str, str](), dict[str, str]()
        alike = defaultdict[object, list[Held]](list)
        for each in self.held:
            alike[each.basket.expiry, each.basket.months, tuple(np.round(each.basket.weights, 9))].append(
                each
            )
        most = int(np.clip(_WORK // model.bands.rows.size, _FEWEST, _MOST))
        for place, group in enumerate(sorted(alike.values(), key=lambda group: -abs(_net_vega(group)))):
            if place < most:
                self._add(group)
            else:
                why = f"only the {most} underlyings with most vega are bounded at once; name it as the trade"
                self.left_out |= {each.name: why for each in group}

    def _add(self, group: list[Held]) -> None:
        omega, fit = self.model.layout.omega(group[0].basket), self.model.fit
        lower, upper = self._bounds.lower(omega), self._bounds.upper(omega)
        fitted = VarianceBound(float(omega @ fit.x), self.model.response @ omega / self.model.variance_per_bp)
        worst = lower if _net_vega(group) > 0 else upper
        for each in group:
            self.rows.append(self._row(each, {"model": fitted, "lower": lower, "upper": upper}))
            if worst is None:
                self.unhedged[each.name] = "upper"
            elif worst.variance < _NO_VARIANCE:
                self.unhedged[each.name] = "lower"
            else:
                quoted_slopes = self._quoted_slopes(worst.duals if worst is upper else -worst.duals)
                self.notionals -= each.sign * worst.hedge(self._by_variance(each, worst), quoted_slopes)

    def _quoted_slopes(self, sides: Floats) -> Floats:
        """Of price by variance, where each is dealt: at the ask if its side is positive, else at the bid."""
        model = self.model
        levels = np.sqrt(
            np.maximum(np.where(sides > 0, model.bands.high, model.bands.low), _NO_VARIANCE) * model.unit
        )
        vegas = np.array(
            [each.option.vegas(level).sum() for each, level in zip(model.quoted, levels, strict=True)]
        )
        return np.asarray(self.held[0].fx * vegas * model.unit / (2 * levels))

    def _row(self, held: Held, bounds: dict[str, VarianceBound | None]) -> dict[str, Any]:
        row: dict[str, Any] = {"trade": held.name, "position": held.swaption.position}
        row |= {"price": held.price(held.level), "volatility": {"market": held.struck}, "vega": {}}
        for name, bound in bounds.items():
            if bound is None:
                row[name] = row["volatility"][name] = row["vega"][name] = None
                continue
            level = self._volatility(bound)
            vegas = (self._by_variance(held, bound) * bound.duals * self.model.variance_per_bp).tolist()
            row[name], row["volatility"][name] = held.price(level), held.volatility(level)
            row["vega"][name] = {
                quote: vega
                for quote, vega in zip(self.model.names, vegas, strict=True)
                if abs(vega) > _LEAST_VEGA * held.vega
            }
        return row

    def _volatility(self, bound: VarianceBound) -> float:
        return float(np.sqrt(max(bound.variance, 0.0) * self.model.unit))

    def _by_variance(self, held: Held, bound: VarianceBound) -> float:
        """The price's slope there."""
        level = self._volatility(bound)
        return held.slope(level) * self.model.unit / (2 * level) if bound.variance >= _NO_VARIANCE else 0.0


def _net_vega(group: list[Held]) -> float:
    return sum(each.sign * each.vega for each in group)
