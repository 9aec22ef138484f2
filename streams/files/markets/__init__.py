"""Quotes and fixings as long or wide tables, the public sources' among them."""
