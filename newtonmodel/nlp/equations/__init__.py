"""`newton` on a square system of equations."""
