"""The certified plan: its policy, its margins and their recheck."""
