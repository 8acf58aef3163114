"""Take out of a problem what its linear rows settle, and put it back afterwards."""
