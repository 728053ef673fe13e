"""`against`: pairing each event with the last value of a reference key, by event time."""
