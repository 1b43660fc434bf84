"""The day-ahead problem, which the paper calls reliability assessment commitment (RAC)."""
