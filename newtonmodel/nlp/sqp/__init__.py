"""`sqp`: Lagrange-Newton steps with a barrier for the bounds, and a crossover to the active set."""
