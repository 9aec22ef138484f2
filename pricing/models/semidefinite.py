"""Semidefinite programs over block-diagonal matrices, whose linear constraints are bands, by Clarabel."""

from collections.abc import Sequence
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from pricing.arrays import Floats
from pricing.errors import CalibrationError


def pack(blocks: Sequence[Floats]) -> Floats:
    """Each block's triangle, scaled so that the product of two packed matrices is the trace of theirs."""
    parts = []
    for block in blocks:
        row, column = np.tril_indices(block.shape[-1])
        parts.append(block[..., row, column] * np.where(row == column, 1.0, np.sqrt(2)))
    return np.concatenate(parts, axis=-1)


def unpack(packed: Floats, sizes: Sequence[int]) -> list[Floats]:
    blocks, start = [], 0
    for size in sizes:
        row, column = np.tril_indices(size)
        entries = packed[..., start : start + len(row)] / np.where(row == column, 1.0, np.sqrt(2))
        blocks.append(block := np.zeros((*packed.shape[:-1], size, size)))
        block[..., row, column] = block[..., column, row] = entries
        start += len(row)
    return blocks


def congruence(packed: Floats, sizes: Sequence[int], bases: Sequence[Floats]) -> Floats:
    """Each block M as B'MB."""
    return pack([basis.T @ block @ basis for block, basis in zip(unpack(packed, sizes), bases, strict=True)])


class BandConstraints(NamedTuple):
    """The constraints `low <= rows @ x <= high`, where x packs semidefinite blocks of these `sizes`."""

    rows: Floats
    low: Floats
    high: Floats
    sizes: Sequence[int]


class Optimum(NamedTuple):
    """A solution with its duals."""

    x: Floats
    value: float
    duals: Floats  # the value's derivative as each band moves
    compliance: Floats  # each band's slack over its dual: near 0 where it binds, and huge where it does not
    cone_dual: Floats


def minimise(
    bands: BandConstraints,
    linear: Floats,
    quadratic: sparse.csr_array | None = None,
    *,
    elastic: bool = False,
) -> Optimum:
    """Minimise `linear @ x + x @ quadratic @ x / 2`. If `elastic`, a band's miss is allowed, as a cost."""
    count, width = bands.rows.shape
    # Each row has an unknown for its place in the band, so that the dense rows enter the solver once.
    same, extra = sparse.eye_array(count), count * (3 if elastic else 1)
    middle, half = (bands.high + bands.low) / 2, (bands.high - bands.low) / 2
    misses = [same, -same] if elastic else []
    inside = sparse.eye_array(count, width + extra, k=width)
    matrix = sparse.vstack(
        [
            sparse.hstack([sparse.csr_array(bands.rows), -sparse.diags_array(half), *misses]),
            inside,
            -inside,
            -sparse.eye_array(extra - count, width + extra, k=width + count),
            -sparse.eye_array(width, width + extra),
        ]
    )
    curvature = sparse.csr_array((width, width)) if quadratic is None else quadratic
    solution = clarabel.DefaultSolver(
        sparse.csc_array(sparse.triu(sparse.block_diag([curvature, sparse.csr_array((extra, extra))]))),
        np.concatenate([linear, np.zeros(count), np.ones(extra - count)]),
        sparse.csc_array(matrix),
        np.concatenate([middle, np.ones(2 * count), np.zeros(extra - count + width)]),
        [
            clarabel.ZeroConeT(count),
            clarabel.NonnegativeConeT(count + extra),
            *map(clarabel.PSDTriangleConeT, bands.sizes),
        ],
        _settings(),
    ).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        raise CalibrationError(
            f"the semidefinite solver stopped short ({solution.status}); widen band_bp, or fit fewer quotes"
        )
    slack, dual = np.array(solution.s), np.array(solution.z)
    stiffness = (dual[count : 3 * count] / slack[count : 3 * count]).reshape(2, -1).sum(axis=0)
    return Optimum(slack[-width:], solution.obj_val, -dual[:count], half**2 / stiffness, dual[-width:])


def response(bands: BandConstraints, quadratic: sparse.csr_array, optimum: Optimum) -> Floats:
    """Bands by unknowns: the solution's derivative as each band moves, from its conditions of optimality.

    X and its dual Z share eigenvectors, and in their basis XZ = 0 ties each entry of dZ to that of dX.
    """
    bases, ratios = [], []
    for primal, dual in zip(*(unpack(m, bands.sizes) for m in (optimum.x, optimum.cone_dual)), strict=True):
        bases.append(basis := np.linalg.eigh(primal - dual)[1])
        x, z = (np.maximum(np.diag(basis.T @ m @ basis), 1e-16) for m in (primal, dual))
        ratios.append((np.add.outer(z, z) / np.add.outer(x, x))[np.tril_indices(len(x))])
    rows = congruence(bands.rows, bands.sizes, bases)
    hessian = congruence(congruence(quadratic.toarray(), bands.sizes, bases).T, bands.sizes, bases)
    system = np.block(
        [[hessian + np.diag(np.concatenate(ratios)), rows.T], [rows, -np.diag(optimum.compliance)]]
    )
    count, width = rows.shape
    moves = np.linalg.solve(system, np.eye(width + count, count, -width))[:width]
    return congruence(moves.T, bands.sizes, [basis.T for basis in bases])


def _settings() -> "clarabel.DefaultSettings":
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "faer"
    settings.chordal_decomposition_enable = False
    return settings
