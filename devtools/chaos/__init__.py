"""Faults dealt to real workers on real Kafka, whose results must still equal `replay`'s."""
