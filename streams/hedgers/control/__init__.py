"""The stochastic-control hedging method."""

__all__: list[str] = []
