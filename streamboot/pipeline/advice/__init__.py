"""What to tell the user about their data and settings."""
