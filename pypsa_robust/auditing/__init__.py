"""Run a solved year without foresight, and set it beside its solution."""
