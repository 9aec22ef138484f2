"""Trades as a table, one a row. What is particular to a product is in its class's `BlotterFormat`."""
