"""The pipeline from a scenario to a verdict, and the results that it gives."""
