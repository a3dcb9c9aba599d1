"""The runs that users start: solve, verify, replay, compare, design and fit.

Start with `pipeline`, which takes a scenario to a verdict. `compare`, `design` and `fit` build on
it. `inputs` and `variants` read and check what a run is given, and `public` adds plotting and
saving to the records of `experiments.results`.
"""
