"""Linear programs by the generalized Newton method on eps c'x + |(Ax-b)+|^2 / 2."""
