"""Former names of `Pipeline`, for a test of the alerts."""
