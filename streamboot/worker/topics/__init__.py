"""The app's topics: creating its own, and following what happens to its sources."""
