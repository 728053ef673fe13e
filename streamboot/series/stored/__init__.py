"""The stored form of what a series holds beside its fixed fields."""
