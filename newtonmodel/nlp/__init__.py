"""Nonlinear programs: the scaled problem, its KKT system, the loop and the filter, and the methods that use them."""
