"""Measurements of the product: its speed, its statistics and its alerts. Not installed."""
