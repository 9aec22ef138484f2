"""Scenario risk: the history of closes, the scenarios made from it, VaR, stress and the day's P&L."""
