"""Where a conditional likelihood has its maximum at infinity.

With log x = Dθ, the estimate is finite exactly when the observed D'u is inside the convex hull of
D'v over the fibre. Otherwise it lies on a face. The likelihood then tends to that of the face, on
which the directions of the face are estimated as usual. Any other contrast k·θ tends to +∞ or −∞
if every normal of the face agrees on its sign, and is undetermined if not.

The hull is known only through its steps D'(v − u). A linear program proposes a normal that the
steps seen so far allow, and each stratum either accepts it or shows a step that refutes it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ahgm._base import deadline
from ahgm._base.caching import cached_property
from ahgm._geometry.integer_arrays import exact_array
from ahgm._inference.separation.fibres import Fibre
from ahgm._inference.separation.graph import Network
from ahgm._inference.separation.integers import (
    directions,
    distinct,
    kernel,
    largest,
    primitive,
    product,
)
from ahgm._inference.separation.programs import EXACT_DIMENSION, MODEST, normal

Strata = Network | Fibre


def _limits(rises: np.ndarray, falls: np.ndarray) -> np.ndarray:
    return np.select((rises & falls, rises, falls), (np.nan, np.inf, -np.inf), 0.0)


class Face:
    """The least face that holds the observed statistic.

    Attributes
    ----------
    strata
        What is left of each on the face.
    is_proper : bool
    """

    def __init__(
        self, strata: Sequence[Strata], design: np.ndarray, zeros_are_normal: bool = False
    ) -> None:
        """With `zeros_are_normal`, the design is the identity on the cells of one stratum."""
        self._whole, self._design, self.strata = list(strata), design, list(strata)
        self._seen = self._known = design[:0]
        self.is_proper = False
        self._normals = kernel(self._stacked(s.reversible_steps(design) for s in strata))[0]
        if self._varying() is None:
            return
        if zeros_are_normal:
            self._known = -design[strata[0].counts == 0]
            self.strata = [strata[0].positive]
            self._seen = self.strata[0].some_steps(design)
            self._descend()
            self._see(strata[0].some_steps(design))
            downhill = -self._known.sum(axis=0)
            self.is_proper = self.is_proper or bool(self._in_quotient(self._seen).size)
            self.is_proper = self.is_proper or bool(len(self._better(strata, downhill)))
        elif not self._by_one_program():
            self._seen = self._stacked(s.some_steps(design) for s in strata)
            self._descend()

    @property
    def estimated(self) -> np.ndarray:
        """Columns of the design that give the face's model, with θ = 0 on the others."""
        return kernel(self._normals)[1]

    def limits(self, contrasts: np.ndarray) -> np.ndarray:
        """For each contrast of θ, 0 where it has a finite estimate; else ±inf, or NaN."""
        if not len(self._normals):
            return np.zeros(len(contrasts))
        classes, places = distinct(primitive(product(contrasts, self._normals.T)))
        examples = contrasts[np.unique(places, return_index=True)[1]]
        signs = np.zeros((2, len(classes)), bool)
        steps = self._in_quotient(self._seen)
        unidentified = (product(classes, self._idle.T) != 0).any(axis=1)
        for found, sign in zip(signs, (1, -1), strict=True):
            found |= unidentified | (product(sign * examples, self._known.T) > 0).any(axis=1)
            for index in np.flatnonzero((classes != 0).any(axis=1)):
                while not found[index] and not _plainly_within(steps, sign * classes[index]):
                    deadline.check()
                    if (w := normal(steps, sign * classes[index])) is None:
                        break
                    full = product(self._normals.T, w)
                    if len(better := self._better(self._whole, full)):
                        self._see(better)
                        steps = directions(self._stacked((steps, self._in_quotient(better))))
                    else:
                        self._known = self._stacked((self._known, full[None]))
                        found |= sign * product(classes, w) > 0
        return np.asarray(_limits(*signs)[places])

    @cached_property
    def _idle(self) -> np.ndarray:
        """The combinations of the normals that change no probability at all."""
        gains = product(self._design, self._normals.T)
        return kernel(np.concatenate([gains[:0], *(s.steps(gains) for s in self._whole)]))[0]

    def _descend(self) -> None:
        """Widen the face's directions, or cut the strata by a normal, until the two agree."""
        active = self._seen
        varying = self._varying()
        while varying is not None:
            deadline.check()
            steps = self._in_quotient(active)
            w = normal(steps, exact_array(-steps.sum(axis=0))) if len(steps) else None
            if len(steps) and w is None:  # they cancel, so each can be undone
                self._normals = primitive(product(kernel(steps)[0], self._normals))
                varying = self._varying()
                continue
            full = varying if w is None else product(self._normals.T, w)
            better = self._better(self.strata, full)
            if not len(better) and w is None and not self.is_proper:
                better = self._better(self.strata, -full)
            if len(better):
                self._see(better)
                active = self._stacked((active, better))
                continue
            self.is_proper = self.is_proper or w is not None
            gains = product(self._design, full)
            self.strata = [stratum.face(gains) for stratum in self.strata]
            active, varying = active[product(active, full) == 0], self._varying()

    def _by_one_program(self) -> bool:
        """Find the face of tables at once, where cutting would take a round for each dimension."""
        tables, design = self._whole[0], self._design
        if len(self._whole) > 1 or not isinstance(tables, Network):
            return False
        if len(self._normals) <= EXACT_DIMENSION or largest(design) > MODEST:
            return False
        lifted = tables.lifted(design)
        self._whole, self.strata = [lifted], [tables.part(lifted.counts > 0)]
        self._normals = kernel(lifted.reversible_steps(design))[0]
        self._seen, self.is_proper = lifted.some_steps(design), not lifted.counts.all()
        return True

    def _varying(self) -> np.ndarray | None:
        """One of the possible normals that is not constant on the strata."""
        if not len(self._normals):
            return None
        gains = product(self._design, self._normals.T)
        varies = np.zeros(len(self._normals), bool)
        for stratum in self.strata:
            varies |= (stratum.steps(gains) != 0).any(axis=0)
        return self._normals[varies.argmax()] if varies.any() else None

    def _better(self, strata: Sequence[Strata], w: np.ndarray) -> np.ndarray:
        gains = product(self._design, w)
        return self._stacked(stratum.better_steps(self._design, gains) for stratum in strata)

    def _see(self, steps: np.ndarray) -> None:
        self._seen = self._stacked((self._seen, steps))

    def _in_quotient(self, steps: np.ndarray) -> np.ndarray:
        """The directions of some steps, less what lies along the face."""
        return directions(product(steps, self._normals.T))

    def _stacked(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        return exact_array(np.concatenate(list(parts) or [self._design[:0]]))


def _plainly_within(steps: np.ndarray, contrast: np.ndarray) -> bool:
    """Whether it is a step, or a sum of steps along the axes."""
    axes = steps[(steps != 0).sum(axis=1) == 1]
    along = (axes * np.sign(contrast) > 0).any(axis=0) | (contrast == 0)
    return bool(along.all() or (steps == contrast).all(axis=1).any())


class SaturatedFace:
    """The face where each cell has a weight of its own. For tables it is that of the zeros."""

    def __init__(self, strata: Sequence[Strata], counts: np.ndarray) -> None:
        self._zero, self._impossible = np.zeros(len(counts), bool), np.ones(len(counts), bool)
        self._faces: list[tuple[np.ndarray, Face]] = []
        self.strata: list[Strata] = []
        for stratum in strata:
            cells = stratum.cells
            self._impossible[cells] = False
            if isinstance(stratum, Network):
                self._zero[cells] = stratum.counts == 0
                self.strata.append(stratum.positive)
            else:
                alone = replace(stratum, cells=np.arange(len(cells)))
                face = Face([alone], np.eye(len(cells), dtype=np.int64), zeros_are_normal=True)
                self._faces.append((cells, face))
                self.strata += [replace(left, cells=cells[left.cells]) for left in face.strata]
        self.is_proper = bool(self._zero.any()) or any(face.is_proper for _, face in self._faces)

    def limits(self, cells: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """As for a `Face`, of contrasts of the log weights with these entries in these cells."""
        lost, zero = self._impossible[cells] & (entries != 0), self._zero[cells]
        rises, falls = ((lost | (zero & (sign * entries < 0))).any(axis=1) for sign in (1, -1))
        limits = _limits(rises, falls)
        for own, face in self._faces:
            place = np.full(len(self._zero), -1)
            place[own] = np.arange(len(own))
            inside = (place[cells] >= 0) & (entries != 0) & ~np.isnan(limits)[:, None]
            touched = np.flatnonzero(inside.any(axis=1))
            which, slots = np.nonzero(inside[touched])
            contrasts = np.zeros((len(touched), len(own)), entries.dtype)
            contrasts[which, place[cells[touched[which], slots]]] = entries[touched[which], slots]
            with np.errstate(invalid="ignore"):
                limits[touched] += face.limits(contrasts)
        return limits
