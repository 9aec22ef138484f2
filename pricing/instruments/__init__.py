"""The terms of each product, and how it resolves into cash flows and option payoffs."""
