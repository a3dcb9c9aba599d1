"""A scenario's keys, which its tables share."""
