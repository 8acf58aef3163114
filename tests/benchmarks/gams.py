"""Read a scalar model of the GAMS World libraries, as the program GAMS Convert wrote it, into Pyomo."""

import math
import operator
import re

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

NUMBER = r"[\d.]+(?:e[-+]?\d+)?"
FUNCTIONS = {
    "(": lambda inner: inner,
    "sqr(": lambda base: base**2,
    "power(": operator.pow,
    "abs(": abs,
    "arctan(": pyo.atan,
    **{f"{name}(": getattr(pyo, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "tanh")},
}
OPERATORS = {
    "+": (1, operator.add),
    "-": (1, operator.sub),
    "*": (2, operator.mul),
    "/": (2, operator.truediv),
    "**": (3, operator.pow),
}
RELATIONS = {"e": operator.eq, "l": operator.le, "g": operator.ge}


class Formula:
    """A parser by precedence climbing. All of GAMS's operators group from the left."""

    def __init__(self, text, variables):
        self.words, self.variables = iter(re.findall(rf"{NUMBER}|\w+\(?|\*\*|\S", text)), variables
        self.word = next(self.words)

    def take(self):
        taken, self.word = self.word, next(self.words, "")
        return taken

    def above(self, least):
        """The expression that begins here, as far as its operators have a precedence above `least`."""
        left = self.operand()
        while self.word in OPERATORS and OPERATORS[self.word][0] > least:
            precedence, function = OPERATORS[self.take()]
            left = function(left, self.above(precedence))
        return left

    def operand(self):
        word = self.take()
        if word in ("+", "-"):
            return self.above(2) if word == "+" else -self.above(2)
        if word in FUNCTIONS:
            arguments = [self.above(0)]
            while self.take() == ",":
                arguments.append(self.above(0))
            return FUNCTIONS[word](*arguments)
        return self.variables[word] if word in self.variables else float(word)


def read_gams(text):
    """A complementarity condition becomes a product that may not be positive, so that any solver takes the model."""
    text = re.sub(r"\s+", " ", re.sub(r"(?m)^[*$].*", "", text.lower()))
    if re.search(r"(sos\d|semi\w+) variables", text):
        raise ValueError("it has special ordered sets or semi-continuous variables")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(re.findall(r"\w+", re.search(r"variables ([^;]*)", text)[1]))
    x = dict(m.x.items())
    _set_bounds_and_start(x, text)
    equations = {name: rest for name, *rest in re.findall(r"(\w+)\.\.([^;=]*)=([elg])=([^;]*)", text)}
    sense, goal = re.search(r"(min|max)imizing (\w+)", text).groups()
    m.goal = pyo.Objective(expr=_objective(goal, equations, x), sense=pyo.minimize if sense == "min" else pyo.maximize)

    partners = dict(re.findall(r"(\w+) ?\. ?(\w+)", re.search(r"model \w+ ?/([^/]*)/", text)[1]))
    m.row, m.pair = pyo.Constraint(pyo.Any), Complementarity(pyo.Any)
    for name, (left, relation, right) in equations.items():
        body, limit, partner = Formula(left, x).above(0), float(right), x.get(partners.get(name))
        if isinstance(body, float) or (partner is not None and partner.fixed):
            continue
        if partner is None:
            m.row[name] = RELATIONS[relation](body, limit)
        elif partner.bounds == (None, None):
            m.row[name] = body == limit
        elif None not in partner.bounds:
            m.pair[name] = complements(pyo.inequality(partner.lb, partner, partner.ub), body - limit)
        else:
            side, bound = (operator.ge, partner.lb) if partner.ub is None else (operator.le, partner.ub)
            m.pair[name] = complements(side(partner, bound), side(body, limit))
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    return m


def _set_bounds_and_start(x, text):
    given = {name: {"lo": -math.inf, "up": math.inf, "l": 0.0} for name in x}
    for sign, names in re.findall(r"(positive|negative) variables ([^;]*)", text):
        for name in re.findall(r"\w+", names):
            given[name]["lo" if sign == "positive" else "up"] = 0.0
    for kind, names in re.findall(r"(binary|integer) variables ([^;]*)", text):
        for name in re.findall(r"\w+", names):  # the GAMS of that time gave an integer the upper bound 100
            x[name].domain = pyo.Integers
            given[name] |= {"lo": 0.0, "up": 1.0 if kind == "binary" else 100.0}
    for name, field, value in re.findall(r"(\w+)\.(lo|up|l|fx) ?= ?([^;]*)", text):
        given[name] |= dict.fromkeys(("lo", "up") if field == "fx" else (field,), float(value))
    for name, fields in given.items():
        x[name].bounds = fields["lo"], fields["up"]
        x[name].set_value(min(max(fields["l"], fields["lo"]), fields["up"]), skip_validation=True)
        x[name].fixed = fields["lo"] == fields["up"]


def _objective(goal, equations, x):
    """GAMS optimises a variable. If one equation only defines it, that becomes the objective, as in Pyomo."""
    uses = [name for name, (left, _, _) in equations.items() for _ in re.findall(rf"\b{goal}\b", left)]
    if len(uses) != 1 or equations[uses[0]][1] != "e" or x[goal].bounds != (None, None):
        return x[goal]
    left, _, right = equations[uses[0]]
    term = re.search(rf"(?:^ ?|([-+]) )(?:({NUMBER})\*)?{goal} (?=[-+]|$)", left)
    if term is None or left.count("(", 0, term.start()) != left.count(")", 0, term.start()):
        return x[goal]
    del equations[uses[0]]
    rest = Formula((left[: term.start()] + left[term.end() :]).strip() or "0", x).above(0)
    coefficient = float(term[2] or 1) * (-1 if term[1] == "-" else 1)
    return (float(right) - rest) / coefficient
