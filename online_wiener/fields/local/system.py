"""A sparse least-squares problem, sorted into the leaves of a tree of Schur complements."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array, Indices
from online_wiener.solve import tree


class Rows(NamedTuple):
    """n rows of a least-squares problem, each of cost weight × (Σ values × unknowns − target)².

    Attributes:
        columns: (n, width), the unknowns that each row involves. One may appear twice.
        values: (n, width), their coefficients.
        targets: (n,), the measured value of each sum.
        weights: (n,), the inverse of its noise variance. A row of weight 0 has no effect on the
            solution, and serves to ask for the variance of its sum.
        codes: (n,), the leaf that each row belongs to.
    """

    columns: Indices
    values: Array
    targets: Array
    weights: Array
    codes: Indices


class Diagnostics(NamedTuple):
    """The posterior variances and cross-validation of n rows, and the variances in the patches."""

    variances: Array
    """(n,): the posterior variance of each row's sum."""
    held_out: Array
    """(n,): each row's target less its prediction, with the row's whole stretch left out."""
    held_out_variances: Array
    """(n,): the variance of that error, with the row's own noise. It is infinite for a row that is
    in no stretch, or where rounding prevents the calculation."""
    patch_variances: Array
    """(patches, probes): the posterior variance of each of the system's probes in each patch."""


@dataclass(frozen=True, eq=False)
class System:
    """Rows and patches in the order of their leaves, as `arrange` builds them.

    Leaf i has the code codes[i], and owns keys[key_ends[i]:key_ends[i + 1]]. `row_ends` and
    `patch_ends` divide the rows and the patches likewise. `slots` and `patch_slots` name each
    unknown by its place among the keys of its leaf. Every patch has the same prior `information`.
    """

    codes: Indices
    keys: Indices
    key_ends: Indices
    row_ends: Indices
    slots: Indices
    values: Array
    targets: Array
    weights: Array
    stretches: Indices
    """A number for each row. Consecutive rows of a leaf with the same number are held out together,
    and a row with −1 is never held out."""
    patch_ends: Indices
    patch_slots: Indices
    information: Array
    probes: tuple[Indices, Array]
    """Weighted sums whose variance is wanted in every patch: their indices in the patch and their
    weights, each (probes, width)."""

    def leaf_keys(self, leaf: int) -> Indices:
        """Return the sorted keys of a leaf's unknowns."""
        return self.keys[self.key_ends[leaf] : self.key_ends[leaf + 1]]

    def block(self, code: int) -> tree.Block:
        """Return the normal equations of the leaf `code`, from its rows and its patches' prior."""
        leaf = int(self.codes.searchsorted(code))
        rows, patches = (slice(*ends[leaf : leaf + 2]) for ends in (self.row_ends, self.patch_ends))
        keys = self.leaf_keys(leaf)
        upper = _normal_matrix(
            len(keys), self.slots[rows], self.values[rows], self.targets[rows], self.weights[rows],
            self.patch_slots[patches], self.information,
        )  # fmt: skip
        return tree.Block(keys, upper.T)

    def diagnose(self, leaf: int, belief: tree.Belief) -> Diagnostics:
        """Return the diagnostics of the leaf with this index, from the posterior in it."""
        assert belief.cov is not None
        rows, patches = (slice(*ends[leaf : leaf + 2]) for ends in (self.row_ends, self.patch_ends))
        slots, values, (near, shares) = self.slots[rows], self.values[rows], self.probes
        held_out = _hold_out(
            belief.mean, belief.cov.T, slots, values, self.targets[rows], self.weights[rows],
            self.stretches[rows],
        )  # fmt: skip
        probed = [tree.variances(belief, own[near], shares) for own in self.patch_slots[patches]]
        of_patches = np.reshape(probed, (len(probed), len(near)))
        return Diagnostics(tree.variances(belief, slots, values), *held_out, of_patches)

    def part(self, first: int, last: int) -> "System":
        """Return the system of the leaves with indices from `first` up to, but without, `last`."""
        ends = [e[first : last + 1] for e in (self.key_ends, self.row_ends, self.patch_ends)]
        keys, rows, patches = (slice(e[0], e[-1]) for e in ends)
        key_ends, row_ends, patch_ends = (e - e[0] for e in ends)
        return replace(
            self, codes=self.codes[first:last], keys=self.keys[keys], key_ends=key_ends,
            row_ends=row_ends, slots=self.slots[rows], values=self.values[rows],
            targets=self.targets[rows], weights=self.weights[rows], stretches=self.stretches[rows],
            patch_ends=patch_ends, patch_slots=self.patch_slots[patches],
        )  # fmt: skip


NO_PROBES = (np.zeros((0, 1), np.int64), np.zeros((0, 1)))


def arrange(
    groups: Sequence[Rows],
    patches: Indices,
    patch_codes: Indices,
    information: Array,
    stretches: Indices | None = None,
    probes: tuple[Indices, Array] = NO_PROBES,
) -> tuple[System, Indices, Indices]:
    """Sort rows and patches into leaves, and decide where each unknown is eliminated.

    Args:
        groups: The rows, in groups that may differ in width.
        patches: (patches, side²), the unknowns of each patch.
        patch_codes: (patches,), the leaf of each patch.
        information: (side², side²), the prior information of any one patch.
        stretches: The stretch of each row of the first group, for cross-validation.
        probes: As in `System`.

    Returns:
        The system, and the original index of each of its rows and of each of its patches.
    """
    width = max(group.columns.shape[1] for group in groups)

    def widened(array: Any, mode: Any) -> Any:
        extra = ((0, 0), (0, width - array.shape[1]))
        return np.pad(array, extra, mode) if len(array) else array.reshape(0, width)

    columns = np.concatenate([widened(group.columns, "edge") for group in groups])
    values = np.concatenate([widened(group.values, "constant") for group in groups])
    targets = np.concatenate([group.targets for group in groups])
    weights = np.concatenate([group.weights for group in groups])
    row_codes = np.concatenate([group.codes for group in groups])
    numbers = np.full(len(targets), -1)
    if stretches is not None:
        numbers[: len(stretches)] = stretches
    order, patch_order = (each.argsort(kind="stable") for each in (row_codes, patch_codes))
    codes = np.union1d(row_codes, patch_codes)
    row_ends = np.append(row_codes[order].searchsorted(codes), len(order))
    patch_ends = np.append(patch_codes[patch_order].searchsorted(codes), len(patch_order))
    slots, patch_slots = columns[order].astype(np.int64, copy=False), patches[patch_order]
    count = 1 + max(int(slots.max(initial=0)), int(patches.max(initial=0)))
    lowest, highest = _spans(count, codes, row_ends, slots, patch_ends, patch_slots)
    key_of = tree.keys_of(np.arange(count), lowest, highest)
    keys, key_ends = _to_slots(key_of, row_ends, slots, patch_ends, patch_slots)
    system = System(
        codes, keys, key_ends, row_ends, slots, values[order], targets[order], weights[order],
        numbers[order], patch_ends, patch_slots, information, probes,
    )  # fmt: skip
    return system, order, patch_order


@kernel
def _spans(
    count: int, codes: Indices, row_ends: Indices, rows: Indices, patch_ends: Indices,
    patches: Indices,
) -> tuple[Indices, Indices]:  # fmt: skip
    """Return the codes of the first and the last leaf that holds each unknown."""
    lowest, highest = np.full(count, -1), np.full(count, -1)
    for leaf in range(len(codes)):
        for ends, names in ((row_ends, rows), (patch_ends, patches)):
            for name in names[ends[leaf] : ends[leaf + 1]].flat:
                highest[name] = codes[leaf]
                if lowest[name] < 0:
                    lowest[name] = codes[leaf]
    return lowest, highest


@kernel
def _to_slots(
    key_of: Indices, row_ends: Indices, rows: Indices, patch_ends: Indices, patches: Indices
) -> tuple[Indices, Indices]:
    """Return the sorted keys of each leaf, and turn `rows` and `patches` into places among them."""
    keys, key_ends = np.empty(rows.size + patches.size, np.int64), np.zeros(len(row_ends), np.int64)
    seen, slot, n = np.full(len(key_of), -1), np.zeros(len(key_of), np.int64), 0
    for leaf in range(len(row_ends) - 1):
        first = n
        for ends, names in ((row_ends, rows), (patch_ends, patches)):
            for name in names[ends[leaf] : ends[leaf + 1]].flat:
                if seen[name] != leaf:
                    seen[name], keys[n] = leaf, key_of[name]
                    n += 1
        keys[first:n].sort()
        for i in range(first, n):
            slot[keys[i] & ((1 << tree.NAME_BITS) - 1)] = i - first
        for ends, names in ((row_ends, rows), (patch_ends, patches)):
            for i in range(ends[leaf], ends[leaf + 1]):
                for k in range(names.shape[1]):
                    names[i, k] = slot[names[i, k]]
        key_ends[leaf + 1] = n
    return keys[:n].copy(), key_ends


@kernel
def _normal_matrix(
    n: int, slots: Indices, values: Array, targets: Array, weights: Array, patches: Indices,
    information: Array,
) -> Array:  # fmt: skip
    """Return the upper triangle of Σ w [a, t][a, t]ᵀ over the rows, plus each patch's prior."""
    M = np.zeros((n + 1, n + 1))
    for patch in patches:
        for a in range(len(patch)):
            for b in range(len(patch)):
                M[patch[a], patch[b]] += information[a, b]
    for r in range(len(slots)):
        for a in range(slots.shape[1]):
            weighed = weights[r] * values[r, a]
            if weighed != 0.0:
                M[slots[r, a], n] += weighed * targets[r]
                for b in range(slots.shape[1]):
                    M[slots[r, a], slots[r, b]] += weighed * values[r, b]
    return M


@kernel
def _hold_out(
    mean: Array, upper: Array, slots: Indices, values: Array, targets: Array, weights: Array,
    stretches: Indices,
) -> tuple[Array, Array]:  # fmt: skip
    """Return each row's held-out error and its variance, without solving anything again.

    Let a stretch have the rows A, the noise covariance R and the residuals r, and let Σ be the
    posterior covariance. With M = R − A Σ Aᵀ, its held-out errors are R M⁻¹ r, of covariance R M⁻¹
    R.
    """
    errors, variances = np.zeros(len(slots)), np.full(len(slots), np.inf)
    first, width = 0, slots.shape[1]
    while first < len(slots):
        last = first + 1
        while last < len(slots) and stretches[last] == stretches[first]:
            last += 1
        if stretches[first] >= 0:
            n = last - first
            M, residuals = np.empty((n, n)), targets[first:last].copy()
            for i in range(n):
                for a in range(width):
                    residuals[i] -= values[first + i, a] * mean[slots[first + i, a]]
                for j in range(i + 1):
                    total = 0.0
                    for a in range(width):
                        for b in range(width):
                            p, q = slots[first + i, a], slots[first + j, b]
                            product = values[first + i, a] * values[first + j, b]
                            total += product * upper[min(p, q), max(p, q)]
                    M[i, j] = M[j, i] = (i == j) / weights[first + i] - total
            if _invert(M):
                for i in range(n):
                    for j in range(n):
                        errors[first + i] += M[i, j] * residuals[j] / weights[first + i]
                    variances[first + i] = M[i, i] / weights[first + i] ** 2
        first = last
    return errors, variances


@kernel
def _invert(M: Array) -> bool:
    """Invert a positive definite matrix in place. Return False if rounding has left it not so."""
    for k in range(len(M)):
        if not M[k, k] > 0.0:
            return False
        pivot, M[k, k] = 1.0 / M[k, k], 1.0
        for j in range(len(M)):
            M[k, j] *= pivot
        for i in range(len(M)):
            if i != k:
                factor, M[i, k] = M[i, k], 0.0
                for j in range(len(M)):
                    M[i, j] -= factor * M[k, j]
    return True
