"""Results as text tables for people and as CSV rows for spreadsheets."""
