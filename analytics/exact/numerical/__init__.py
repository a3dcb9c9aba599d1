"""Any corridor, with no grid. docs/numerical.md gives the account; read the files in this order.

`tree` lays out the road and the classes, `phase` finds every rate between two events,
`forward_pass` goes from event to event, and `newton` finds the costs at which the forward pass
serves the demand. `method` runs them for a policy, `answer` makes and checks the Solution, and
`spread` evens out its flows.
"""
