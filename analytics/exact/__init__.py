"""The equilibrium of the paper's commuters, each of whom travels at a time that costs the least.

There are two methods. `closed_form` is the paper's own solution, and `conditions` tests whether it
applies. `numerical` solves the corridors where it does not. Both work on a `corridor`, which lets
them treat the morning and the evening alike. Commuters who sometimes choose a worse time are the
subject of `analytics.logit`.

The symbols in these modules, such as rho, mu_i and P_i, are those of docs/methods/model.md.
"""
