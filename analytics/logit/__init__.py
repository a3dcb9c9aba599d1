"""Any road, for commuters who choose by logit. docs/logit.md gives the account.

Read the files in this order. `grid` lays out the times and the classes, and `sums` goes between
actual and preferred times. `forward_pass` makes a peak from the logsums, and `iteration` finds the
logsums that the peak gives back. `optimum` finds the prices, and `method` makes and checks the
Solution.
"""
