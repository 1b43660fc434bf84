"""The pairs that the model may choose from, and what a share of each asks for."""
