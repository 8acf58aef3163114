"""Branch and bound for integer variables and special ordered sets. The solver object below knows nothing of it.

`search` sets up one `tree`, over one of two relaxations: `outer` for linear and convex models, and `local` for others.
`incumbent` has each candidate judged. Only `separation` reads a model's expressions, so all else works without Pyomo.
"""
