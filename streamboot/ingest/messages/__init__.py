"""JSON messages, with their arrays and envelopes."""
