"""Files as people save them: their encodings, layouts and notations."""
