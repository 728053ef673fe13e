"""What happens to each series' events between their ordering and their window."""
