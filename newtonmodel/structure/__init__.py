"""What the form of a model's expressions proves: ranges, monotonicity and convexity, and where kinks can be removed.

`terms` says what can be known of an operation, and `smooth` and `piecewise` have the rules for each, with `functions`
for those of one argument and `quadratics` for Hessians. `walk` applies them to a whole graph.
`convexity` makes a proof of that, and `epigraph` a smooth model.
"""
