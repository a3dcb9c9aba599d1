"""The logit method, which finds the equilibrium of any road for commuters who choose by logit.

Such commuters do not all take the cheapest time. They spread over all times, in proportion to
exp(-cost / scale), where the *scale* is a number of minutes: the larger it is, the more loosely
they choose. The method guesses what everyone expects to pay, works out the traffic that would
follow in one *forward pass* through the peak, and repeats until that traffic bears the guess out.
docs/methods/logit.md gives the full account.

The words
---------
class
    The commuters of one group on one route.
cell
    A short span of preferred times. All who fall in it are treated as wanting the same time.
grid time
    One of the evenly spaced times at which the schedule cost is worked out. It is a time of
    arrival, or in the evening a time of departure.
logsum
    What a commuter expects a trip to cost, over all the times that could be chosen:
    -scale * log(the integral of exp(-cost / scale) over departure times). There is one for each
    class and cell.
facility
    The main road, a parallel road or a set of managed lanes. Each has its own logsums and its own
    forward pass.
logsum above empty
    A logsum less that of the same commuter on an empty, untolled road, divided by the scale. These
    are the method's unknowns. Users see them in minutes, as `Logsums.excess`.
choice weight
    The share of a class that would depart each minute for some grid time, if that trip met no
    queue and no toll. The weights rise with the logsums: the worse the peak is as a whole, the
    more commuters a free trip would draw.
discount
    exp(-(waits + tolls) / scale) for one trip, in its group's own minutes. It is 1 for a trip that
    is free and meets no queue. A class departs at the rate demand * choice weight * discount.
discounted minutes
    For a class and a grid time, the minutes of departure that lead to that time, each multiplied by
    its discount. They are all that the new logsums need to know of the road.
interchange
    A section of the road, numbered as its exit is. Interchange 0 is the road's end, and interchange
    i is the `Road`'s section i - 1, with its exit, its ramp and then its bottleneck.
stretch
    The road from one interchange to the next. With spillback it can hold only so many vehicles,
    which are its *storage*, and when it is full it holds up the bottleneck at its start.
clock
    The forward pass follows an imaginary commuter down the whole road. An interchange's *mainline
    clock* is the time at which that commuter reaches its bottleneck. Its *ramp clock* is the time
    at which another must enter its ramp to get there at the same moment. Every clock has the
    free-flow time to the road's end added to it, so all agree on an empty road, and a wait is the
    difference of two. If the mainline clocks of interchanges 2 and 1 read 30 and 34, the wait at
    the bottleneck of interchange 2 is 4 minutes.
merge
    With spillback, a ramp's vehicles wait in a line of their own, and take turns with the mainline.
    Its ramp clock is then the time at which one must enter the ramp to get *past* the bottleneck at
    the same moment as the imaginary commuter.
step
    One move of the forward pass, from one imaginary commuter to a slightly later one. Each clock
    has its own *advance* in a step, and where a queue is growing the clock after it advances more
    than the clock before it. The *usual step* is the spacing of the grid times.
effort
    What limits a step. Each clock may spend one unit in a step, and spends it both as time passes
    and as its toll changes. So steps are short where a toll changes fast.

One iteration
-------------
1. The logsums say how many travel, and who takes which facility (`Choice.at`). That gives every
   class's choice weights on each facility (`Grid.choice_weights`).
2. Each facility's forward pass goes through the peak step by step. The queues so far give the
   discounts, those give the departures, and the departures give the next queues. On the way it adds
   up the discounted minutes (`forward_pass`).
3. The discounted minutes give new logsums (`Grid.logsums_above_empty`).

If the new logsums equal the old, every class has sent exactly its demand, and the peak is an
equilibrium. Otherwise Anderson's method chooses the logsums to try next.

The modules, in the order to read them
--------------------------------------
- `grid` chooses the grid times and the cells, and does parts 1 and 3, with the help of `sums`.
- `choice` says how many travel, and on which facility.
- `layout` turns a road, its controls and a grid into the arrays that compiled code can read.
- `forward_pass` does part 2. In each step it asks `departures` who leaves, and `queues` and `merge`
  who passes.
- `iteration` repeats the three parts until the logsums settle.
- `optimum` finds the tolls of the system optimum, and `dynamic_toll` that of managed lanes. Both
  work on a road with no queue, with the help of `slots`.
- `curves` turns the outcome of a search into a Solution.
- `method` runs all of that for a policy, and checks the Solution.
"""
