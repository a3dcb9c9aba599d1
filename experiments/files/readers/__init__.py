"""A reader for each kind of table: ramps, trips, departures, tolls and travel times.

Each describes its columns in a `Layout`, reads the file with `read_table`, and turns the result
into the model's values. `experiments.files.tables` defines the words *key* and *heading*.
Detectors have a package of their own, `experiments.files.detectors`.
"""
