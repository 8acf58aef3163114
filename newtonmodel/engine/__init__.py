"""The Newton engine. It works on a `Problem`, and knows nothing of Pyomo.

`loop` is the one iteration that every method runs. `barrier` and `active_set` are the two ways in which `sqp` takes
the step of `kkt`, `search` and `restoration` make it converge from afar, and `strategy` strings them together.
"""
