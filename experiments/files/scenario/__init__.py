"""Reading, writing and varying a scenario."""
