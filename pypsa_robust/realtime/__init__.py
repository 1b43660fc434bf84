"""Causal dispatch, one slot at a time."""
