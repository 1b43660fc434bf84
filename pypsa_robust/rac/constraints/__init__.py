"""The robust constraints, one family per file."""
