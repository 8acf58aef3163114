"""What faces Pyomo: the translation of a model into a `Problem`, the solver classes, and the way back."""
