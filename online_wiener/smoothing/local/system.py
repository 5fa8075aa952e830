"""Sparse least squares, sorted into the leaves of a tree of Schur complements."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array, Indices
from online_wiener.estimators.local import tree


class Rows(NamedTuple):
    """The costs `weights` × (Σ `values` × the unknowns at `columns` − `targets`)².

    A row belongs to the leaf in `codes`. One with no weight only asks for its variance.
    """

    columns: Indices
    values: Array
    targets: Array
    weights: Array
    codes: Indices


class Reading(NamedTuple):
    """What the posterior says about each of some rows, and about each patch."""

    variances: Array
    """Of each row's sum."""
    held_out: Array
    """The row's target less its prediction, with the row's whole stretch left out."""
    held_out_variances: Array
    """The variance of that difference, with the row's own noise."""
    patch_variances: Array
    """(patches, probes)."""


@dataclass(frozen=True, eq=False)
class System:
    """Rows and patches in the order of their leaves, each unknown named by its slot in its leaf.

    Every patch has the same prior `information`. Leaf i owns keys[key_ends[i]:key_ends[i + 1]], and
    likewise rows and patches.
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
    """Consecutive rows of one leaf with the same number, from 0, are held out together."""
    patch_ends: Indices
    patch_slots: Indices
    information: Array
    probes: tuple[Indices, Array]
    """Sums over a patch's unknowns, as their places in the patch and their weights."""

    def leaf_keys(self, leaf: int) -> Indices:
        """Return the sorted keys of a leaf's unknowns."""
        return self.keys[self.key_ends[leaf] : self.key_ends[leaf + 1]]

    def block(self, code: int) -> tree.Block:
        """Return the information of the leaf `code`."""
        leaf = int(self.codes.searchsorted(code))
        rows, patches = (slice(*ends[leaf : leaf + 2]) for ends in (self.row_ends, self.patch_ends))
        keys = self.leaf_keys(leaf)
        upper = _normal_matrix(
            len(keys), self.slots[rows], self.values[rows], self.targets[rows], self.weights[rows],
            self.patch_slots[patches], self.information,
        )  # fmt: skip
        return tree.Block(keys, upper.T)

    def read(self, leaf: int, belief: tree.Belief) -> Reading:
        """Return the variances in a leaf."""
        assert belief.cov is not None
        rows, patches = (slice(*ends[leaf : leaf + 2]) for ends in (self.row_ends, self.patch_ends))
        slots, values, (near, shares) = self.slots[rows], self.values[rows], self.probes
        held_out = _hold_out(
            belief.mean, belief.cov.T, slots, values, self.targets[rows], self.weights[rows],
            self.stretches[rows],
        )  # fmt: skip
        probed = [tree.variances(belief, own[near], shares) for own in self.patch_slots[patches]]
        of_patches = np.reshape(probed, (len(probed), len(near)))
        return Reading(tree.variances(belief, slots, values), *held_out, of_patches)

    def part(self, first: int, last: int) -> "System":
        """Return the leaves from `first` up to `last`."""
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
    """Return the system, and the orders into which it put the rows of `groups` and the patches.

    `patches` holds the unknowns of each patch. `stretches` numbers the rows of the first group.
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
    """Return the errors and variances of cross-validation, without solving anything again.

    A stretch with the rows A, the noise R and the residuals r has the held-out errors R M⁻¹ r, of
    covariance R M⁻¹ R, where M = R − A Σ Aᵀ.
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
