"""The road, its capacities, the commuters, controls and schedules, as data."""
