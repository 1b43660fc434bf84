"""Reliability assessment commitment: the robust constraints, one family per file."""
