"""The certified plan that users hold, and its tables."""
