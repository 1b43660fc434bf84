"""The one place that reads and writes a `pypsa.Network`."""
