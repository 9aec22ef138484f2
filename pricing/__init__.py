"""Values and sensitivities of rates products. Nothing here does I/O or reads a clock."""

from pricing.errors import PricingError
from pricing.instruments.bond import Bond
from pricing.instruments.cash_flow import CashFlow
from pricing.instruments.stir_future import StirFuture
from pricing.instruments.swap import Swap
from pricing.instruments.swaption import Swaption
from pricing.risk.valuation import Valuation, value

__all__ = ["Bond", "CashFlow", "PricingError", "StirFuture", "Swap", "Swaption", "Valuation", "value"]
