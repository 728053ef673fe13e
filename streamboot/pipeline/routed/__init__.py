"""Pipelines and monitors whose events pass through a stage of `routing`."""
