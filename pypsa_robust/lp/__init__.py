"""One way to write constraints, for a linopy model and for a warm HiGHS model alike.

Only this package touches HiGHS.
"""
