"""The world as data: the road, its commuters, the controls on it, and schedules of departures.

Nothing here moves a vehicle or predicts a choice. Read `road`, `commuters` and `scenario` first,
since they define the words that the other modules use.
"""
