"""Loading a road: finding the queues and travel times that some given departures lead to.

The engines do that for a schedule of agents. The modules here do it for a continuous flow, and
answer questions about a road once it has been loaded in either way.

- `fluid` sends cumulative departures through point queues, exactly.
- `fractional_vehicles` replays them with fractional vehicles, on roads that `fluid` cannot take.
- `traffic` says what trip one more traveller would have on a loaded road.
- `probe` builds that `Traffic` from a replay of agents.
- `jams` finds the length of each jam and the speeds in it, on a road with spillback.
"""
