"""Cut a day out of a planning network, and put bounds around its forecast."""
