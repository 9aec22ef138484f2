"""Duration hedge ratios. Each gives the amount to sell, and durations are modified ones, in years."""

import numpy as np

from pricing.arrays import Floats


def shortcut_contracts(
    duration: float, clean_value: float, ctd_duration: float, futures_price: float, contract_size: float
) -> float:
    """Futures, taking each to be as sensitive as its price in the cheapest to deliver."""
    return duration * clean_value / (ctd_duration * futures_price * contract_size / 100)


def ctd_contracts(
    face: float, conversion_factor: float, repo: float, years: float, contract_size: float
) -> float:
    """Futures against a holding of the cheapest to deliver, financed at the simple rate `repo`."""
    return face / contract_size * conversion_factor / (1 + repo * years)


def two_bonds(value: float, dv01: float, values: Floats, dv01s: Floats) -> Floats:
    """Lots of each that together have the book's value and its duration."""
    if abs(values[0] * dv01s[1] - values[1] * dv01s[0]) <= 1e-6 * np.abs(values * dv01s[::-1]).sum():
        raise ValueError("the two bonds have the same duration")
    return np.asarray(np.linalg.solve(np.array([values, dv01s]), [value, dv01]), float)
