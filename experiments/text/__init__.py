"""Results put into sentences and small tables, which the terminal and the report both show.

Nothing here prints. A function that returns `str | None`, or that yields sentences, gives nothing
when it has nothing to say about the result at hand. The modules are, from the words upward:

- `terms` has the words that depend on the kind of road and on the model of choice.
- `labels` writes names, amounts and short phrases, and `policies` names a policy.
- `differences` says how one scenario differs from another.
- `cases` says what each policy or variant of a comparison is, and `outcomes` what it would do.
- `jams`, `facilities` and `fits` describe queues, what runs beside the main road, and a fit.
- `notes` explains one prediction, and `cautions` says how far a result can be trusted.
- `findings` sorts the sentences about one case, `ranking` has the headline figures of them all, and
  `tables` makes the other tables.
- `today`, `assumptions`, `theory` and `replays` have the sentences about a comparison as a whole.

They share these words. `sim.model.road` defines those for the road, such as section and stretch.

- A *case* is one thing that a comparison tries: a policy, or a *variant*, which is a changed
  scenario. Its *label* is its key in `Comparison.cases`, such as "ramp-toll:2" or "variant:Wide".
- A case's *entry* is its summary, the dictionary in `Comparison.entries`.
- Its *saving* is the social cost with no policy, less the social cost of the case.
- A *tariff* is a timetable of tolls, such as could be posted on a sign. *Ideal tolls* are those
  that the solver works out, which change all the time.
- The terminal and the report call a case a *proposal*, and number it by its saving.
- A *class* is the commuters of one route and one group.
- The *first day* of a change is a day on which everyone still leaves as they did before it.
"""
