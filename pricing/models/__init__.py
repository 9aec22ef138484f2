"""Option formulas, volatility surfaces, Hull-White and the short-rate tree."""
