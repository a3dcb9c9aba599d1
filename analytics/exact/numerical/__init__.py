"""The numerical method, which finds the equilibrium of a corridor that has no closed form.

Where costs and tolls are made of straight pieces, so is the equilibrium, and the method finds those
pieces with no grid in time. If the equilibrium cost rho of every class (the commuters of one ramp
and one group) were known, a single pass through the peak would give every queue and flow. Newton's
method looks for the costs at which that pass serves each class's demand.

docs/methods/numerical.md gives the full account. Read the modules in this order:

- `tree` lays out the road and the classes, and defines the words that the others use.
- `phase` finds the flows while no queue starts or ends; `evening` does so for the way home.
- `forward_pass` steps through the peak, from one phase to the next.
- `newton` finds the costs.
- `method` runs all of that for a policy, once `admission` has checked the size of the problem.
- `answer` builds the Solution and checks it, and `spread` evens out its flows.
"""
