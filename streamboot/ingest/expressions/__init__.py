"""The small language of `value`, `weight`, `other` and `where`."""
