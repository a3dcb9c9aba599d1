"""A file for each kind of table."""
