"""Seeded small models, and their optima by enumeration. SciPy solves for the continuous variables."""

import itertools

import numpy as np
import pyomo.environ as pyo
import scipy.optimize as so


class Random:
    """Minimise f(z) subject to A z <= b, E z == e and some curved rows. The first entries of z are integers."""

    def __init__(self, seed, kind):
        self.random = r = np.random.default_rng([seed, len(kind)])
        self.kind, self.whole = kind, int(r.integers(2, 5))
        self.size = n = self.whole + (0 if kind in ("nonconvex", "pure") else int(r.integers(1, 4)))
        self.lower = r.integers(-1, 1, n) * r.integers(0, 2, n) * 1.0
        self.upper = self.lower + r.integers(1, 4, n)
        inside = r.uniform(self.lower, self.upper)
        self.A = r.integers(-6, 7, (r.integers(1, 5), n)) * r.choice([1, 0.5, 0.37])
        self.b = self.A @ inside + r.uniform(0, 2, len(self.A))
        self.E = r.integers(-2, 3, (int(r.random() < 0.3), n)) * 1.0
        self.E[:, 0] = 1
        self.e = np.round(self.E @ inside)
        self.cost, self.sense = np.round(r.normal(0, 3, n), r.integers(0, 3)), r.choice([1, -1])
        self.factors, self.centre = r.normal(0, 1, (r.integers(1, n + 2), n)), r.uniform(self.lower, self.upper)
        self.radius, self.style = ((inside - self.centre) ** 2).sum() + r.uniform(0, 1), seed % 6
        self.width = int(r.integers(1, 3)) if kind == "sets" else 0
        self.order = r.permutation(n)[: r.integers(3, n + 1)].tolist() if self.width else []

    def objective(self, z, lib=np):
        linear, n = sum(float(c) * v for c, v in zip(self.cost, z, strict=True)), self.size
        if self.kind in ("linear", "sets"):
            return linear
        if self.kind == "nonconvex":
            return linear + z[0] * z[1] - lib.sin(z[-1])
        if self.style in (0, 1):
            Q = self.factors.T @ self.factors
            return linear + sum(float(Q[i, j]) * z[i] * z[j] for i in range(n) for j in range(n))
        if self.style == 2:
            return linear + sum(sum(float(a) * v for a, v in zip(row, z, strict=True)) ** 2 for row in self.factors)
        if self.style == 3:
            return linear + lib.exp(z[0] - z[-1]) + 3 / (z[1] + 1.5) - lib.log(z[-1] + 1.2)
        if self.style == 4:
            return linear + 4 * lib.sqrt(0.1 + sum((v - float(c)) ** 2 for v, c in zip(z, self.centre, strict=True)))
        return linear + 3 * sum((v - float(c)) ** 4 for v, c in zip(z, self.centre, strict=True))

    def room(self, z):
        """What is left of the curved row."""
        if self.kind in ("linear", "sets") or self.style % 2:
            return None
        return self.radius - sum((v - float(c)) ** 2 for v, c in zip(z, self.centre, strict=True))

    def model(self):
        m = pyo.ConcreteModel()
        m.z = pyo.Var(range(self.size), bounds=lambda m, j: (self.lower[j], self.upper[j]))
        z = list(m.z.values())
        for variable in z[: self.whole]:
            variable.domain = pyo.Integers
        m.rows = pyo.ConstraintList()
        for row, limit in zip(self.A, self.b, strict=True):
            m.rows.add(sum(float(a) * v for a, v in zip(row, z, strict=True)) <= limit)
        for row, limit in zip(self.E, self.e, strict=True):
            m.rows.add(sum(float(a) * v for a, v in zip(row, z, strict=True)) == limit)
        if (room := self.room(z)) is not None:
            m.rows.add(room >= 0)
        if self.width:
            m.sos = pyo.SOSConstraint(rule=lambda m: [z[j] for j in self.order], sos=self.width)
        goal = self.objective(z, pyo)
        if self.style == 1:  # by way of a variable that an equality defines
            m.total = pyo.Var()
            m.define, goal = pyo.Constraint(expr=m.total == goal), m.total
        m.goal = pyo.Objective(expr=int(self.sense) * goal, sense=pyo.minimize if self.sense > 0 else pyo.maximize)
        return m

    def optimum(self):
        """Of the minimisation, or infinity."""
        best, windows = np.inf, range(len(self.order) - self.width + 1)
        ranges = [np.arange(self.lower[j], self.upper[j] + 1) for j in range(self.whole)]
        for values, first in itertools.product(itertools.product(*ranges), windows):
            lower, upper = self.lower.copy(), self.upper.copy()
            lower[: self.whole] = upper[: self.whole] = values
            zeros = self.order[:first] + self.order[first + self.width :]
            lower[zeros], upper[zeros] = np.maximum(lower[zeros], 0), np.minimum(upper[zeros], 0)
            if (lower <= upper).all() and (np.minimum(self.A * lower, self.A * upper).sum(1) <= self.b + 1e-9).all():
                best = min(best, self._continuous(lower, upper))
        return best

    def _continuous(self, lower, upper):
        z, free = (lower + upper) / 2, slice(self.whole, None)
        if self.kind in ("linear", "sets"):
            found = so.linprog(self.cost, self.A, self.b, self.E, self.e, np.c_[lower, upper])
            return found.fun if found.success else np.inf

        def slacks(x):
            z[free], room = x, None
            room = self.room(z)
            return np.r_[self.b - self.A @ z, self.e - self.E @ z, self.E @ z - self.e, 1 if room is None else room]

        x = z[free].copy()
        if len(x):
            x = so.minimize(
                lambda x: self.objective(np.r_[z[: self.whole], x]),
                x,
                method="SLSQP",
                bounds=np.c_[lower, upper][free],
                constraints={"type": "ineq", "fun": slacks},
                tol=1e-10,
            ).x
        return self.objective(z) if slacks(x).min() > -1e-7 else np.inf
