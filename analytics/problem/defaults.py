"""Defaults that the command line shows in --help, kept apart from the slow imports."""

GAP = 0.005
TIME_LIMIT = 120.0
STEPS = 3
