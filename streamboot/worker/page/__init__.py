"""The charts of a worker's live page and of `replay --report`, and the data under them."""
