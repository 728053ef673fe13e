"""Events in, events out: regrouped by key, or given the values of other events."""
