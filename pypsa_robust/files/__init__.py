"""Saved plans and days, and PyPSA's own files."""
