"""Full revaluation under many markets at once, and the explanation of a day's P&L."""
