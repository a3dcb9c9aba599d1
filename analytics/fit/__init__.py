"""Fitting a scenario to what was observed on the real road.

Start reading at `fitting`, which chooses where each search starts and what it keeps.

- `unknowns` holds what a fit looks for, and `search` moves it to the least sum of squares.
- `density` says when the jam density is among those unknowns, and gives its bounds.
- `detectors` and `observed` set a solution beside speeds and counts, and beside travel times.
- `speed_map` shows afterwards where the fitted speeds and jams differ from those observed.
- `one_delay` is the simpler fit to a single worst delay.
- `span` settles which hours a fit covers, before the search.
- `evidence` says afterwards what the data can and cannot speak for.
"""
