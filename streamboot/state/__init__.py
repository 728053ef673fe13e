"""Keyed state, which the stages declare by name: its cache, journal, encoding and manifest."""
