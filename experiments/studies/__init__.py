"""Short scripts to copy. Each has `run(folder)`, which draws in that folder and returns a table.

`make results` runs all but random_corridors, and turns their docstrings into results/README.md.
"""
