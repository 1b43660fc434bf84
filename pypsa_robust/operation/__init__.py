"""Run a system for weeks: certify a window, dispatch it, and go on from the true state."""
