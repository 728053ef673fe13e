"""`streamboot replay`: monitors on files, or on a stretch of their topics."""
