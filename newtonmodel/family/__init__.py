"""The rest of the Newton family, on arrays. Every member is a direction and a search under `engine.loop.iterate`.

Without constraints, `descent` runs a line search method (`directions`, `searches`, `secants`) or a trust region
(`trust`, `subproblems`) on a `surface`, and `second_order` says what its last point is worth. `equations` and `blocks`
solve square systems, and `quasi_sqp` gives `sqp` a quasi-Newton Hessian. `choice` leads from a name to its method.
"""
