"""Linear and convex quadratic programs, and their penalty functions."""
