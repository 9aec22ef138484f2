"""Backtests of hedging policies and of VaR over a history of closes, and the volatilities of its quotes."""

from streams.backtest.runner import run

__all__ = ["run"]
