"""Events in, events out: regrouped by key, or given the values of other events.

    source partition ─ sending ─ repartition topic ─ merging ─ against or joins ─ monitor

`sending` and `merging` bring a key's events together, and know how far every input has got.
`against` and `joins` are as-of joins, in which events wait in a `queue` and are then looked up in
a `history`.
"""
