"""Statistics on plain arrays: volatilities, tails of P&L, tests of a VaR, and the Basel rate shocks."""
