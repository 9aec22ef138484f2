"""Limits: their bounds, usage and state on each step, and what further trades would do to them."""
