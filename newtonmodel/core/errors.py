"""The exceptions. They are for misuse: a solve that merely fails returns a status instead."""

from newtonmodel.core.text import printable_lines


class ModelError(ValueError):
    """The model can't be solved as written. The message names the component."""

    def __str__(self) -> str:
        return printable_lines(super().__str__())


class OptionError(ValueError):
    """A method name, an option name or an option's value is not valid."""
