"""Small random convex problems under constraints, and their answers from the interior-point solver Clarabel."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

import crfdr

STRUCTURES = ["general", "psd", "complex", "hermitian_psd"]
KINDS = ["equal", "at_most", "at_least", "between", "mixed"]


@dataclass
class Convex:
    """f = sum of W |X - A|^2 / 2 + Re <C, X>, with the rows of `rows` as constraints on X.ravel()."""

    structure: str
    W: np.ndarray
    A: np.ndarray
    C: np.ndarray
    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    options: dict

    def f(self, X):
        E = X - self.A
        return np.vdot(E, self.W * E).real / 2 + np.vdot(self.C, X).real, self.W * E + self.C

    def solve(self, **options):
        keywords = {"structure": self.structure, "threads": 1, **self.options, **options}
        if len(self.rows):
            keywords["constraints"] = LinearConstraint(sparse.csr_array(self.rows), self.lower, self.upper)
        if not self.W.any():
            return crfdr.minimize_linear(self.C, min(self.A.shape), **keywords)
        return crfdr.minimize(self.f, True, self.A.shape, min(self.A.shape), **keywords)

    def reference(self):
        """The least value, and the multipliers."""
        is_complex, is_psd = np.iscomplexobj(self.A), "psd" in self.structure
        attributes = {"hermitian" if is_complex else "symmetric": True} if is_psd else {"complex": is_complex}
        X = cp.Variable(self.A.shape, **attributes)
        real = cp.real if is_complex else lambda x: x
        value = cp.sum_squares(cp.multiply(self.W**0.5, X - self.A)) / 2 + real(cp.sum(cp.multiply(self.C.conj(), X)))
        if self.options.get("ridge"):
            value += self.options["ridge"] / 2 * cp.sum_squares(X)
        if self.options.get("nuclear"):
            value += self.options["nuclear"] * (real(cp.trace(X)) if is_psd else cp.normNuc(X))
        others = [X >> 0] if is_psd else []
        if size := self.options.get("unit_diagonal"):
            others += [X[i : i + size, i : i + size] == np.eye(size) for i in range(0, len(self.A), size)]
        if "trace" in self.options:
            others.append(real(cp.trace(X)) == self.options["trace"])
        sides = []
        for row, lower, upper in zip(self.rows, self.lower, self.upper, strict=True):
            level = real(row.conj() @ cp.vec(X, order="C"))
            both = [(-1, -level <= -lower)] * int(lower > -np.inf) + [(1, level <= upper)] * int(upper < np.inf)
            sides.append([(1, level == upper)] if lower == upper else both)
        problem = cp.Problem(cp.Minimize(value), others + [bound for each in sides for _, bound in each])
        problem.solve(solver="CLARABEL")
        return problem.value, np.array([sum(sign * bound.dual_value for sign, bound in each) for each in sides])


def convex(seed, structure, kind, normalisation=None, linear=False, size=6, count=5):
    """A point inside the cone meets all constraints, so the multipliers exist."""
    rng = np.random.default_rng(seed)
    is_psd = "psd" in structure
    shape = (size, size if is_psd else size - 2)

    def normal(*shape):
        return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if structure in STRUCTURES[2:] else 0)

    inside, options = normal(*shape), dict(normalisation or {})
    if is_psd:
        Y = normal(size, 2 * size)
        if block := options.get("unit_diagonal"):
            U, _, Vt = np.linalg.svd(Y.reshape(-1, block, 2 * size), full_matrices=False)
            Y = (U @ Vt).reshape(size, -1)
        else:
            Y *= (options.get("trace", size) / np.vdot(Y, Y).real) ** 0.5
        inside = Y @ Y.conj().T
    count = count if kind else 0
    rows = normal(count, inside.size) * (rng.random((count, inside.size)) < 0.4) * 10 ** rng.uniform(-2, 2, (count, 1))
    levels, room = (rows.conj() @ inside.ravel()).real, 0.1 * np.linalg.norm(rows, axis=1)
    kinds = rng.choice(KINDS[:4], count) if kind == "mixed" else np.full(count, kind)
    lower = np.select([kinds == "equal", kinds == "at_most"], [levels, -np.inf], levels - room)
    upper = np.select([kinds == "equal", kinds == "at_least"], [levels, np.inf], levels + room)
    W = np.zeros(shape) if linear else rng.uniform(0.2, 5, shape)
    C = normal(*shape)
    if linear and not normalisation:
        C = C @ C.conj().T
    return Convex(structure, W, normal(*shape), C, rows, lower, upper, options)
