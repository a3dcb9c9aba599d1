"""A reader for each kind of table: ramps, trips, departures, tolls, travel times and detectors.

Each describes its columns in a `Layout`, reads the file with `read_table`, and turns the result
into the model's values. `experiments.files.tables` defines the words *key* and *heading*.
"""
