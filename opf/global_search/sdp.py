"""The semidefinite relaxation: the SOCP, with the matrix V·Vᴴ of each clique required to be semidefinite."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from grid.arrays import Complexes, Floats
from opf.convex.cones import ConeProgram, Constraint, Entries, sparse_rows
from opf.convex.socp import Relaxation
from opf.global_search.cliques import Cliques, extend
from opf.program import Program

RANK_ONE = 1e-6  # an eigenvalue ratio below this is the solver's noise


@dataclass(frozen=True, eq=False)
class Semidefinite:
    socp: Relaxation  # on the chordal graph
    cliques: list[Cliques]

    @staticmethod
    def of(program: Program) -> "Semidefinite":
        socp = Relaxation.of(program)
        corridors, cliques = extend(socp.corridors)
        return Semidefinite(replace(socp, corridors=corridors, region=corridors.limits()), cliques)

    @cached_property
    def _entries(self) -> list[csr_array]:
        """For each size of clique, the complex map from the variables to the cliques' matrices, row by row."""
        socp, maps = self.socp, []
        for group in self.cliques:
            row = np.arange(group.corridor.size).reshape(group.corridor.shape)
            diagonal = np.eye(group.nodes.shape[1], dtype=bool)
            forms = socp.corridors.product_form[group.corridor] * ~diagonal[..., None]
            forward = socp.corridors.tail[group.corridor] == group.nodes[..., None]
            entries: list[Entries] = [
                (row[..., None], socp.form_columns[group.corridor], np.where(forward[..., None], forms, forms.conj())),
                (row[:, diagonal], socp.w_columns[group.nodes], 1.0),
            ]
            maps.append(sparse_rows((row.size, socp.width), entries))
        return maps

    @cached_property
    def cones(self) -> dict[str, Constraint]:
        cones = {}
        for group, entries in zip(self.cliques, self._entries, strict=True):
            count, size = group.nodes.shape
            triangle = _real_triangle(size)
            matrix = csr_array((kron(eye_array(count), csr_array(triangle), "csr") @ entries).real)
            matrix.data[abs(matrix.data) < 1e-15] = 0  # rounding errors of terms that cancel
            matrix.eliminate_zeros()
            cones[f"cliques of {size}"] = Constraint("semidefinite", matrix, np.zeros(matrix.shape[0]), len(triangle))
        return cones

    @property
    def cone_program(self) -> ConeProgram:
        socp = self.socp.cone_program
        return replace(socp, constraints=socp.constraints | self.cones)

    def matrices(self, z: Floats) -> list[Complexes]:
        """(cliques, size, size) for each size."""
        return [
            (entries @ z).reshape(group.corridor.shape)
            for group, entries in zip(self.cliques, self._entries, strict=True)
        ]

    def eigenvalue_ratio(self, z: Floats) -> float:
        """The rank check: the greatest λ₂/λ₁ of any clique or corridor. At 0 the relaxation is a true power flow."""
        corridors, w, product = self.socp.corridors, z[self.socp.w_columns], self.socp.voltage_products(z)
        pairs = np.stack([w[corridors.tail], product, product.conj(), w[corridors.head]], axis=1).reshape(-1, 2, 2)
        spectra = [np.linalg.eigvalsh(matrices) for matrices in (pairs, *self.matrices(z))]
        return float(max((values[:, -2] / values[:, -1]).max(initial=0) for values in spectra))


def _real_triangle(size: int) -> Complexes:
    """Maps a Hermitian H to a vector whose real part is the scaled triangle of [[Re G, −Im G], [Im G, Re G]].

    G is H in the basis V₁, V₂ − V₁, V₃ − V₁, …. H itself is nearly all ones, which costs the solver about two digits.
    """
    row, column = np.tril_indices(2 * size)
    triangle = np.zeros((len(row), size * size), complex)
    factor = np.where((row >= size) & (column < size), -1j, 1) * np.where(row == column, 1, np.sqrt(2))
    triangle[np.arange(len(row)), row % size * size + column % size] = factor
    differences = np.eye(size)
    differences[1:, 0] = -1
    return triangle @ np.kron(differences, differences)
