"""Linear and convex quadratic programs by one interior-point method."""
