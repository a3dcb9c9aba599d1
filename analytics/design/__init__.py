"""The search for a ramp tariff with a few levels that saves the most social cost.

`staircase` holds a timetable as numbers that can be varied, `trials` gives a quick social cost for
each tariff that is tried, and `search` chooses which to try.
"""
