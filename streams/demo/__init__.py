"""A simulated market and desks for `curvewatch demo`."""
