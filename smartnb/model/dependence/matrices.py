"""Correlation matrices: checking a typed one, repairing an impossible one, and rescaling one."""

import math
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import MAX_RHO, InputError
from smartnb.model.headings import headed, headings_of, occasion_order

SINGULAR = 1e-7  # a matrix with a smaller eigenvalue is not taken as positive definite
FLOOR = 0.005  # the smallest eigenvalue of a repaired matrix
ROUNDS = 200


def checked_correlation(name: str, given: Any, where: str = "") -> float:
    """One correlation, which may be negative."""
    value = float(given) if where and checks.is_number(given) else checks.number(name, given)
    if not abs(value) <= MAX_RHO:
        raise InputError(
            f"`{name}`{where} is {value:g}, but must be from {-MAX_RHO} to {MAX_RHO}."
            f"{checks.percent_hint(value)}"
        ).about(name, value, place=where.strip() or None)
    return value


def checked_matrix(name: str, given: Any) -> tuple[tuple[float, ...], ...]:
    """A symmetric matrix of correlations, as rows that cannot change."""
    rows, headings = given, getattr(given, "headings", ())
    if isinstance(given, pd.DataFrame):
        across = occasion_order(given.columns)
        headings = headings_of(given.columns[across])
        # Rows that are not labelled as the columns are can only be in the columns' order.
        alike = set(given.index) == set(given.columns) or len(given) != len(across)
        rows = given.iloc[occasion_order(given.index) if alike else across, across].to_numpy()
    size = len(rows) if checks.is_list(rows) else 0
    if not size or not all(checks.is_list(row) and len(row) == size for row in rows):
        raise InputError(
            f"`{name}` must be a square matrix, with a row and a column for each occasion, as in "
            "[[1, 0.2, 0.1], [0.2, 1, 0.6], [0.1, 0.6, 1]]. For one number, use sn.AR1."
        )
    checks.whole(f"len({name})", size, 1, checks.MAX_OCCASIONS)
    values = np.array([[checks.number(name, entry) for entry in row] for row in rows])
    for j in np.flatnonzero(np.abs(values.diagonal() - 1) > 1e-6):
        raise InputError(
            f"`{name}` has {values[j, j]:g} on its diagonal, in row {j + 1}, but must have 1. Give "
            "correlations, and not covariances or percentages."
        )
    for j, k in np.argwhere(np.abs(values - values.T) > 1e-6):
        raise InputError(
            f"`{name}` has {values[j, k]:g} in row {j + 1}, column {k + 1}, but {values[k, j]:g} "
            f"in row {k + 1}, column {j + 1}. Both are the same correlation, so make them equal."
        )
    upper = [
        checked_correlation(name, values[j, k], f" for occasions {j + 1} and {k + 1}")
        for j, k in zip(*np.triu_indices(size, 1), strict=True)
    ]
    return headed(map(tuple, from_pairs(np.array(upper)).tolist()), headings)


def from_pairs(values: np.ndarray) -> np.ndarray:
    """The matrix that has these correlations, in the order of `np.triu_indices`."""
    matrix = np.eye((1 + math.isqrt(1 + 8 * len(values))) // 2)
    early, late = np.triu_indices(len(matrix), 1)
    matrix[early, late] = matrix[late, early] = values
    return matrix


def conflict(matrix: np.ndarray) -> list[int]:
    """A few occasions, from 0, whose correlations cannot all hold; none if the matrix can be."""

    def impossible(occasions: list[int]) -> bool:
        return bool(np.linalg.eigvalsh(matrix[np.ix_(occasions, occasions)])[0] < SINGULAR)

    kept = list(range(len(matrix)))
    if not impossible(kept):
        return []
    for occasion in reversed(range(len(matrix))):
        if impossible(fewer := [j for j in kept if j != occasion]):
            kept = fewer
    return kept


def _with_eigenvalues(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The correlations of the covariance matrix with this spectrum."""
    covariance = vectors * values @ vectors.T
    sd = np.sqrt(covariance.diagonal())
    return from_pairs((covariance / np.outer(sd, sd))[np.triu_indices(len(sd), 1)])


def nearest(matrix: np.ndarray) -> np.ndarray:
    """The nearest correlation matrix, in least squares, with no eigenvalue much below FLOOR.

    It projects in turn on those eigenvalues and on a diagonal of ones, with Dykstra's correction.
    """
    current, correction = matrix, np.zeros_like(matrix)
    for _ in range(ROUNDS):
        values, vectors = np.linalg.eigh(current - correction)
        values = values.clip(FLOOR)
        raised = vectors * values @ vectors.T
        if np.abs(raised.diagonal() - 1).max() < 1e-9:
            break
        correction += raised - current
        current = raised - np.diag(raised.diagonal() - 1)
    return _with_eigenvalues(values, vectors)


def rescaled(matrix: np.ndarray, factor: float) -> np.ndarray:
    """`matrix` with every correlation multiplied by `factor`, as far as that is possible.

    Multiplying by more than 1 would in time take an eigenvalue below 0. So each is held to a
    positive floor, and from there on the strongest correlations bend toward 1.
    """
    values, vectors = np.linalg.eigh(matrix)
    floor = np.minimum(values, 1) / (2 * max(factor, 1)) ** 2
    values = 1 + factor * (values - 1)
    if (values >= floor).all():
        return from_pairs(factor * matrix[np.triu_indices(len(matrix), 1)])
    return _with_eigenvalues(np.maximum(values, floor), vectors)
