"""The bounded dual simplex method, which starts from a basis."""
