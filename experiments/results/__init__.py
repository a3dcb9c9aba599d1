"""What a run found, as plain records.

- `single` has the results of one run, and `design` and `fit` extend them.
- `comparison` sets several runs side by side, with `gains`, `groups` and `ranges`.
- `caution` holds what limits a result's figures.
- `facilities` says how the main road and each facility beside it are used.
- `verdict` judges a prediction by its replays, within the bounds that `tolerances` works out.
- `summary` gives the fields of summary.json, and `tables` the DataFrames.
- `fit_times`, `fit_misses` and `fit_cautions` set a fit against its observations.

Nothing here draws or saves. `experiments.runs.public` adds that.
"""
