"""`newton`, `bfgs`, `dfp` and `gradient` on an objective without constraints."""
