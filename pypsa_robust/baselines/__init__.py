"""Scenario trees: what no causal policy can do, and what foresight would seem to allow."""
