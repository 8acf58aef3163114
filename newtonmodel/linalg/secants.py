"""Quasi-Newton matrices. Each learns from pairs (image, source) to map the source to the image.

With a step s and the gradient's change y, the pair (s, y) teaches the inverse Hessian, and (y, s) the Hessian itself.
BFGS and DFP are each other's duals, so two formulas serve for all four. Numbers refer to Nocedal and Wright (2006).

                        inverse     Hessian
    projected (6.17)    BFGS        DFP
    rank two (6.15)     DFP         BFGS
"""

from __future__ import annotations

from collections import deque

import numpy as np
from scipy.linalg import blas

from newtonmodel.core.arrays import Vector, advanced, all_finite, dot
from newtonmodel.linalg.threads import inner_products, one_thread_at

DENSE_SIZE = 500  # up to this size a full matrix costs little beside the model's own derivatives
PAIRS = 10  # that a limited memory keeps; Nocedal and Wright (2006) find 3 to 20 enough
DAMPING = 0.2  # Powell (1978): the least share of its curvature along a step that a damped update keeps


def rank_two_update(matrix: Vector, image: Vector, source: Vector) -> Vector:
    """The matrix that maps `source` to `image`, by the DFP formula for the inverse (6.15)."""
    product = matrix @ source
    return matrix - np.outer(product, product) / (source @ product) + np.outer(image, image) / (source @ image)


def damped(image: Vector, source: Vector, expected: Vector) -> Vector:
    """Blend the image with the one that the matrix `expected`, so that an update keeps it positive definite."""
    found, modelled = source @ image, source @ expected
    if found >= DAMPING * modelled:
        return image
    share = (1 - DAMPING) * modelled / (modelled - found)
    return share * image + (1 - share) * expected


def fitted_scale(image: Vector, source: Vector) -> float:
    """The multiple of the identity that comes closest to mapping the source to the image (7.20)."""
    return float(dot(image, source) / np.float64(dot(source, source)))


class SecantMatrix:
    """A positive definite matrix: `scale` times the identity, updated by the pairs that it has learnt."""

    scale = 1.0

    def times(self, vector: Vector) -> Vector:
        raise NotImplementedError

    def learn(self, image: Vector, source: Vector) -> None:
        """Take in a pair with image @ source > 0."""
        raise NotImplementedError


class DenseSecant(SecantMatrix):
    """All pairs, in a full matrix, by `rank_two_update`. It starts afresh if an update overflows."""

    def __init__(self) -> None:
        self.matrix: Vector | None = None  # until the first pair

    def times(self, vector: Vector) -> Vector:
        return self.scale * vector if self.matrix is None else self.matrix @ vector

    def learn(self, image: Vector, source: Vector) -> None:
        updated = rank_two_update(
            self.scale * np.eye(len(source)) if self.matrix is None else self.matrix, image, source
        )
        self.matrix = updated if all_finite(updated.ravel()) else None


class SelfScaled(SecantMatrix):
    """BFGS for the inverse (6.17), which soon corrects a matrix that is too large, but not one that is too small.

    So the first pair sets the scale (6.20), and a later one may only raise it (Al-Baali 1998). The matrix is `scale`
    times one of which only a triangle is kept, and updated in place. It starts afresh if an update overflows.
    """

    def __init__(self) -> None:
        self._triangle: Vector | None = None

    def times(self, vector: Vector) -> Vector:
        if self._triangle is None:
            return self.scale * vector
        with one_thread_at(len(vector)):
            return blas.dsymv(self.scale, self._triangle, vector)

    def learn(self, image: Vector, source: Vector) -> None:
        if self._triangle is None:
            self.scale, self._triangle = fitted_scale(image, source), np.eye(len(source), order="F")
        product, overlap = self.times(source), np.float64(dot(image, source))
        if 0 < (share := float(dot(source, product) / overlap)) < 1:
            self.scale, product, share = self.scale / share, product / share, 1.0
        half = ((1 + share) / 2 * image - product) / (overlap * self.scale)
        if all_finite(half * image):
            with one_thread_at(len(source)):
                self._triangle = blas.dsyr2(1.0, image, half, a=self._triangle, overwrite_a=True)
        else:
            self.scale, self._triangle = 1.0, None


class LimitedSecant(SecantMatrix):
    """Only the latest pairs, with a scale that follows the last one."""

    def __init__(self, pairs: int = PAIRS) -> None:
        self.pairs: deque[tuple[Vector, Vector]] = deque(maxlen=pairs)

    def learn(self, image: Vector, source: Vector) -> None:
        self.pairs.append((image, source))
        self.scale = fitted_scale(image, source)


class LimitedProjected(LimitedSecant):
    def __init__(self, pairs: int = PAIRS) -> None:
        super().__init__(pairs)
        self._overlaps: deque[float] = deque(maxlen=pairs)

    def learn(self, image: Vector, source: Vector) -> None:
        super().learn(image, source)
        self._overlaps.append(dot(image, source))

    def times(self, vector: Vector) -> Vector:
        """The two-loop recursion (algorithm 7.4)."""
        shares, pairs = [], list(zip(self.pairs, self._overlaps, strict=True))
        for (image, source), overlap in reversed(pairs):
            shares.append(dot(image, vector) / overlap)
            vector = advanced(vector, -shares[-1], source)
        vector = self.scale * vector
        for (image, source), overlap in pairs:
            vector = advanced(vector, shares.pop() - dot(source, vector) / overlap, image)
        return vector


class LimitedRankTwo(LimitedSecant):
    def times(self, vector: Vector) -> Vector:
        rows, signs = self.low_rank(len(vector))
        return self.scale * vector + (signs * (rows @ vector)) @ rows

    def low_rank(self, size: int) -> tuple[Vector, Vector]:
        """The rows V and the signs with which the matrix is scale * I + V' signs V."""
        rows, signs = np.zeros((2 * len(self.pairs), size)), np.tile([-1.0, 1.0], len(self.pairs))
        for number, (image, source) in enumerate(self.pairs):
            product = self.scale * source + (signs * (rows @ source)) @ rows
            if (curvature := source @ product) > 0:  # which only round-off can deny
                rows[2 * number], rows[2 * number + 1] = product / np.sqrt(curvature), image / np.sqrt(source @ image)
        return rows, signs


def compact_inverse(steps: Vector, changes: Vector) -> Vector:
    """The matrix that BFGS makes of the identity, by pairs in these rows (Byrd, Nocedal and Schnabel 1994, 3.1)."""
    if not len(steps):
        return np.eye(steps.shape[1])
    overlaps = inner_products(steps.T, changes.T)
    with one_thread_at(steps.shape[1]):
        solved = blas.dtrsm(1.0, overlaps, steps)
    other = inner_products(np.diag(overlaps.diagonal()) + inner_products(changes.T, changes.T), solved) / 2 - changes
    matrix = inner_products(np.vstack([solved, other]), np.vstack([other, solved]))
    matrix.flat[:: len(matrix) + 1] += 1.0
    return matrix


def new_inverse(formula: str, size: int) -> SecantMatrix:
    """A model of the inverse Hessian. `formula` is "bfgs" or "dfp"."""
    if size <= DENSE_SIZE:
        return SelfScaled() if formula == "bfgs" else DenseSecant()
    return LimitedProjected() if formula == "bfgs" else LimitedRankTwo()
