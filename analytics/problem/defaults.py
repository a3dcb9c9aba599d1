"""Defaults that the command line shows in --help, kept apart from the slow imports."""

GAP = 0.005  # the relative gap that a solution must reach
TIME_LIMIT = 120.0  # seconds
STEPS = 3  # the levels of a designed tariff
