"""Quotes, and their calibration into curves."""
