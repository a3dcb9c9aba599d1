"""Fitting a scenario to what was observed."""
