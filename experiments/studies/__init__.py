"""Short scripts to copy.

All but random_corridors have `run(folder)`, which returns a table and puts any picture in that
folder. `make results` runs those, and turns their docstrings into results/README.md.
"""
