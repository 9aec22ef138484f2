"""Short ways into the netted book."""

from pricing.conventions import Conventions
from pricing.curves.curve import CurveSpec
from pricing.curves.quotes import parse_quote
from pricing.curves.term_pricer import KeyRates
from pricing.errors import PricingError
from pricing.market.builder import MarketBuilder
from pricing.market.spec import MarketSpec
from pricing.risk.book import NettedBook
from pricing.risk.columns import Columns
from pricing.risk.position import Position


class OneCurveValuer:
    """Instruments on one curve, each in a book of its own, so that row n is instrument n."""

    def __init__(
        self,
        today,
        quotes,
        instruments=(),
        fixings=None,
        conventions=None,
        key_rates=(),
        flat_key_rates=False,
    ):
        self.conventions = conventions or Conventions()
        self.today, self.quotes = today, quotes
        self.name = next(iter(quotes)).split(".")[0]
        self.parsed = {name: parse_quote(name, self.conventions) for name in quotes}
        spec = MarketSpec(self.conventions, [CurveSpec(self.name, list(self.parsed.values()))])
        self.builder = MarketBuilder(spec)
        self.fixings = {self.name: {day.toordinal(): rate for day, rate in (fixings or {}).items()}}
        self.columns = Columns(spec, KeyRates(key_rates, flat_key_rates))
        self.book = NettedBook(self.columns)
        for instrument in instruments:
            instrument.check(self.conventions)
        positions = {str(n): Position(f"{n:06}", held) for n, held in enumerate(instruments)}
        self.book.update(self.market().context, positions)

    def market(self, basis_points=None):
        moved = {
            name: value + (basis_points or {}).get(name, 0.0) * (-0.01 if ".SR" in name else 1e-4)
            for name, value in self.quotes.items()
        }
        market = self.builder.build(self.today.toordinal(), {self.name: moved}, self.fixings)
        if market.failed:
            raise PricingError(market.failed[self.name])
        return market

    def curve(self):
        return self.market().curves[self.name]

    def rows(self, basis_points=None, columns=None):
        return self.book.value(self.market(basis_points), columns or self.columns, theta=True)
