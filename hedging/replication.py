"""The ledger of an option that is hedged in its underlying: what the hedge cost, against the premium."""

from dataclasses import dataclass


@dataclass
class Replication:
    """A delta hedge's accounts, at average cost as in Das (ed.), Risk Management and Financial Derivatives.

    `premium` is received, so it is negative for a bought option. A `margined` underlying ties up no cash.
    """

    premium: float
    margined: bool = False
    units: float = 0.0
    holding_cost: float = 0.0
    realised: float = 0.0  # on sales, and in cash that the option and the holding have paid
    dealing_cost: float = 0.0
    interest: float = 0.0
    premium_interest: float = 0.0

    def rebalance(self, units: float, price: float, cost_per_unit: float = 0.0) -> float:
        """Hold this many from now on. Returns the cost of dealing."""
        kept = min(units / self.units, 1.0) if units * self.units > 0 else 0.0
        self.realised += (1 - kept) * (self.units * price - self.holding_cost)
        self.holding_cost = kept * self.holding_cost + (units - kept * self.units) * price
        cost, self.units = abs(units - self.units) * cost_per_unit, units
        self.dealing_cost += cost
        return cost

    def carry(self, interest: float, per_unit: float = 0.0, from_option: float = 0.0) -> None:
        """One period passes. `interest` is simple, on one unit of money; the rest is cash received."""
        self.interest += 0.0 if self.margined else interest * self.holding_cost
        self.premium_interest += interest * self.premium
        self.realised += self.units * per_unit + from_option

    def hedge_cost(self, price: float, option_value: float) -> float:
        """All that it took to meet the option, if it and the holding are now closed at these values."""
        unrealised = self.units * price - self.holding_cost
        return self.interest + self.dealing_cost - self.realised - unrealised - option_value

    def net(self, price: float, option_value: float) -> float:
        return self.premium + self.premium_interest - self.hedge_cost(price, option_value)
