"""Limits: their usage and state on each step, and the pre-trade check."""

__all__: list[str] = []
