"""The face of the convex support that holds the data, and the limits of the estimates there.

With log x = Dθ, the estimate is finite exactly when the observed D'u is inside the convex hull of
D'v over the fibre. Otherwise it lies on a face. The likelihood then tends to that of the face, on
which the directions of the face are estimated as usual. Any other contrast k·θ tends to +∞ or −∞
if every outer normal of the face agrees on its sign, and is undetermined if not.

The hull is known only through its steps D'(v − u), so this is a cutting-plane method. A linear
program proposes a normal that the steps seen so far allow, and each stratum either accepts it or
shows a step that refutes it. The gains of a normal w are Dw, one for each cell.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ahgm._base import deadline
from ahgm._base.caching import cached_property
from ahgm._geometry.integer_arrays import distinct_rows, exact_array
from ahgm._inference.separation.general_stratum import GeneralStratum
from ahgm._inference.separation.integers import (
    distinct_directions,
    exact_product,
    kernel,
    largest_magnitude,
    primitive,
)
from ahgm._inference.separation.programs import (
    LARGEST_EXACT_DIMENSION,
    LARGEST_FLOAT_ENTRY,
    separating_normal,
)
from ahgm._inference.separation.row_column_graph import RowColumnGraph

Strata = RowColumnGraph | GeneralStratum


class Face:
    """The least face of the hull that holds the observed statistic.

    Steps that are feasible both ways lie along the face. If they leave a direction in which the
    statistic varies, a search decides it. With `saturated`, there is one stratum, and the design
    is the identity on its cells.

    Attributes
    ----------
    strata : list
        What is left of each stratum on the face.
    is_proper : bool
        Whether the face is less than the whole hull, so that some estimate is not finite.
    """

    def __init__(
        self, strata: Sequence[Strata], design: np.ndarray, saturated: bool = False
    ) -> None:
        self._design, self._whole_strata = design, list(strata)
        self.strata, self.is_proper = list(strata), False
        self._seen_steps = self._outer_normals = design[:0]
        # Its rows span what is orthogonal to the directions known to lie along the face.
        self._normal_space = kernel(self._stack(s.reversible_steps(design) for s in strata)).basis
        if self._varying_normal() is None:
            return
        if saturated:
            self._find_saturated_face(strata[0])
        elif not self._find_by_one_program():
            self._seen_steps = self._stack(s.feasible_steps(design) for s in strata)
            self._find_by_cutting()

    @property
    def estimable_columns(self) -> np.ndarray:
        """The columns of the design that give the face's model, with θ = 0 on the others."""
        return kernel(self._normal_space).free

    def limits(self, contrasts: np.ndarray) -> np.ndarray:
        """Return 0 for each row k whose k·θ has a finite estimate; else +inf, −inf or NaN.

        k·θ can rise without bound if k·w > 0 for some outer normal w, one with step·w ≤ 0 for every
        feasible step. There is none just if, across the face, k is in the cone of the steps.
        """
        if not len(self._normal_space):
            return np.zeros(len(contrasts))
        # Contrasts that point the same way across the face have the same limit.
        classes, class_of = distinct_rows(primitive(exact_product(contrasts, self._normal_space.T)))
        examples = contrasts[np.unique(class_of, return_index=True)[1]]
        unidentified = (exact_product(classes, self._unidentified_normals.T) != 0).any(axis=1)
        steps = self._across_face(self._seen_steps)
        rises, falls = np.zeros((2, len(classes)), bool)
        for diverges, sign in ((rises, 1), (falls, -1)):
            diverges |= unidentified
            diverges |= (exact_product(sign * examples, self._outer_normals.T) > 0).any(axis=1)
            for index in np.flatnonzero((classes != 0).any(axis=1)):
                contrast = sign * classes[index]
                while not diverges[index] and not _is_plainly_in_cone(contrast, steps):
                    deadline.check()
                    if (proposal := separating_normal(steps, contrast)) is None:
                        break
                    normal = exact_product(self._normal_space.T, proposal)
                    if len(refuting := self._improving_steps(self._whole_strata, normal)):
                        self._record(refuting)
                        new_steps = self._across_face(refuting)
                        steps = distinct_directions(self._stack((steps, new_steps)))
                    else:
                        self._outer_normals = self._stack((self._outer_normals, normal[None]))
                        diverges |= sign * exact_product(classes, proposal) > 0
        return np.asarray(_limit_values(rises, falls)[class_of])

    @cached_property
    def _unidentified_normals(self) -> np.ndarray:
        """The combinations of the normal space's rows that change no probability at all."""
        gains = exact_product(self._design, self._normal_space.T)
        steps = [stratum.basis_steps(gains) for stratum in self._whole_strata]
        return kernel(np.concatenate([gains[:0], *steps])).basis

    def _find_by_cutting(self) -> None:
        """Add directions to the face, or cut the strata by a normal, until the two agree."""
        active_steps = self._seen_steps
        varying = self._varying_normal()
        while varying is not None:
            deadline.check()
            steps, proposal = self._across_face(active_steps), None
            if len(steps):
                proposal = separating_normal(steps, exact_array(-steps.sum(axis=0)))
                if proposal is None:  # the steps cancel, so each lies along the face
                    self._normal_space = primitive(
                        exact_product(kernel(steps).basis, self._normal_space)
                    )
                    varying = self._varying_normal()
                    continue
            normal = varying if proposal is None else exact_product(self._normal_space.T, proposal)
            refuting = self._improving_steps(self.strata, normal)
            if not len(refuting) and proposal is None and not self.is_proper:
                # The statistic may be constant in this direction, which is no separation.
                refuting = self._improving_steps(self.strata, -normal)
            if len(refuting):
                self._record(refuting)
                active_steps = self._stack((active_steps, refuting))
                continue
            self.is_proper = self.is_proper or proposal is not None
            gains = exact_product(self._design, normal)
            self.strata = [stratum.maximizing_face(gains) for stratum in self.strata]
            active_steps = active_steps[exact_product(active_steps, normal) == 0]
            varying = self._varying_normal()

    def _find_saturated_face(self, stratum: Strata) -> None:
        """Start from the positive cells, since lowering the weight of a zero is an outer normal."""
        self._outer_normals = -self._design[stratum.counts == 0]
        self.strata = [stratum.positive_part]
        self._seen_steps = stratum.positive_part.feasible_steps(self._design)
        self._find_by_cutting()
        self._record(stratum.feasible_steps(self._design))
        into_zeros = -self._outer_normals.sum(axis=0)
        self.is_proper = bool(
            self.is_proper
            or self._across_face(self._seen_steps).size
            or len(self._improving_steps([stratum], into_zeros))
        )

    def _find_by_one_program(self) -> bool:
        """Find the face of tables by one linear program, and return whether that applies.

        It serves where cutting would take too many rounds, one for each dimension.
        """
        tables, design = self._whole_strata[0], self._design
        if len(self._whole_strata) > 1 or not isinstance(tables, RowColumnGraph):
            return False
        few_dimensions = len(self._normal_space) <= LARGEST_EXACT_DIMENSION
        if few_dimensions or largest_magnitude(design) > LARGEST_FLOAT_ENTRY:
            return False
        filled = tables.with_fillable_zeros_filled(design)
        self._whole_strata = [filled]
        self.strata = [tables.subset(filled.counts > 0)]
        self._normal_space = kernel(filled.reversible_steps(design)).basis
        self._seen_steps = filled.feasible_steps(design)
        self.is_proper = not filled.counts.all()
        return True

    def _varying_normal(self) -> np.ndarray | None:
        """Return a row of the normal space whose gain is not constant on the strata, if any."""
        if not len(self._normal_space):
            return None
        gains = exact_product(self._design, self._normal_space.T)
        varies = np.zeros(len(self._normal_space), bool)
        for stratum in self.strata:
            varies |= (stratum.basis_steps(gains) != 0).any(axis=0)
        return self._normal_space[varies.argmax()] if varies.any() else None

    def _improving_steps(self, strata: Sequence[Strata], normal: np.ndarray) -> np.ndarray:
        """Return feasible steps with step·normal > 0; none if the normal is an outer one."""
        gains = exact_product(self._design, normal)
        return self._stack(stratum.improving_steps(self._design, gains) for stratum in strata)

    def _record(self, steps: np.ndarray) -> None:
        self._seen_steps = self._stack((self._seen_steps, steps))

    def _across_face(self, steps: np.ndarray) -> np.ndarray:
        """Return the distinct directions of the steps, modulo what lies along the face."""
        return distinct_directions(exact_product(steps, self._normal_space.T))

    def _stack(self, row_blocks: Iterable[np.ndarray]) -> np.ndarray:
        return exact_array(np.concatenate(list(row_blocks) or [self._design[:0]]))


class SaturatedFace:
    """The face where each cell has a weight of its own. For tables it is that of the zeros."""

    def __init__(self, strata: Sequence[Strata], counts: np.ndarray) -> None:
        self._is_table_zero = np.zeros(len(counts), bool)
        self._is_forced_zero = np.ones(len(counts), bool)  # such cells are in no stratum
        self._general_faces: list[tuple[np.ndarray, Face]] = []  # each with its cells
        self.strata: list[Strata] = []
        for stratum in strata:
            cells = stratum.cells
            self._is_forced_zero[cells] = False
            if isinstance(stratum, RowColumnGraph):
                self._is_table_zero[cells] = stratum.counts == 0
                self.strata.append(stratum.positive_part)
            else:
                renumbered = replace(stratum, cells=np.arange(len(cells)))
                face = Face([renumbered], np.eye(len(cells), dtype=np.int64), saturated=True)
                self._general_faces.append((cells, face))
                self.strata += [replace(part, cells=cells[part.cells]) for part in face.strata]
        self.is_proper = bool(self._is_table_zero.any()) or any(
            face.is_proper for _, face in self._general_faces
        )

    def limits(self, cells: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """Return what `Face.limits` does, for sparse contrasts of the log weights.

        Each row of `entries` is a contrast, and the same row of `cells` says where its entries are.
        """
        undetermined = self._is_forced_zero[cells] & (entries != 0)
        is_zero = self._is_table_zero[cells]  # its log weight tends to −∞
        rises = (undetermined | (is_zero & (entries < 0))).any(axis=1)
        falls = (undetermined | (is_zero & (entries > 0))).any(axis=1)
        limits = _limit_values(rises, falls)
        for face_cells, face in self._general_faces:
            position = np.full(len(self._is_table_zero), -1)
            position[face_cells] = np.arange(len(face_cells))
            inside = (position[cells] >= 0) & (entries != 0) & ~np.isnan(limits)[:, None]
            touched = np.flatnonzero(inside.any(axis=1))
            rows, slots = np.nonzero(inside[touched])
            contrasts = np.zeros((len(touched), len(face_cells)), entries.dtype)
            contrasts[rows, position[cells[touched[rows], slots]]] = entries[touched[rows], slots]
            with np.errstate(invalid="ignore"):  # ∞ − ∞ is rightly undetermined
                limits[touched] += face.limits(contrasts)
        return limits


def _limit_values(rises: np.ndarray, falls: np.ndarray) -> np.ndarray:
    """Return +inf where a contrast can only rise, −inf where only fall, NaN for both, else 0."""
    return np.select((rises & falls, rises, falls), (np.nan, np.inf, -np.inf), 0.0)


def _is_plainly_in_cone(contrast: np.ndarray, steps: np.ndarray) -> bool:
    """Return whether the contrast is a step, or a positive sum of steps along the axes."""
    axis_steps = steps[(steps != 0).sum(axis=1) == 1]
    covered = (axis_steps * np.sign(contrast) > 0).any(axis=0) | (contrast == 0)
    return bool(covered.all() or (steps == contrast).all(axis=1).any())
