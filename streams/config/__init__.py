"""The configuration: its keys, and the checks on them."""
