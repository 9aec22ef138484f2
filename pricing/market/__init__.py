"""A whole market: curves, volatilities, models, exchange rates and prices."""
