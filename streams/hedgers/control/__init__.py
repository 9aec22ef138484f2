"""The stochastic-control hedging method."""
