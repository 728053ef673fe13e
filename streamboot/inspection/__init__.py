"""What `inspect` makes of a sample."""
