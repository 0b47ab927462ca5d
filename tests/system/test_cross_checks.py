"""Toric bases against 4ti2 and ranks against Macaulay2. Run them with `-m slow`."""

import random
import shutil
import subprocess
from fractions import Fraction

import naive
import numpy as np
import problems
import pytest

import ahgm

pytestmark = pytest.mark.slow
GROEBNER = shutil.which("4ti2-groebner") or shutil.which("groebner")
MATRICES = [
    problems.SQUARE,
    problems.GAPPED,
    [[1, 0, 1, 2], [0, 1, 1, 1]],
    [[2, 3, 5]],
    [[1, 1, 1], [0, 2, 4]],
]
RANDOM = [problems.matrix(random.Random(seed)) for seed in range(40)]


def write(path, rows):
    lines = [(len(rows), len(rows[0])), *rows]
    path.write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))


@pytest.mark.skipif(not GROEBNER, reason="4ti2 is not installed")
@pytest.mark.parametrize("matrix", [*MATRICES, problems.CUBE, naive.table_matrix(3, 4), *RANDOM])
def test_toric_basis(matrix, tmp_path):
    width = len(matrix[0])
    write(tmp_path / "a.mat", matrix)
    write(tmp_path / "a.cost", [[1] * width, *(-np.eye(width, dtype=int)[::-1])])
    subprocess.run([GROEBNER, "-q", "a"], cwd=tmp_path, check=True, capture_output=True)
    _, *lines = (tmp_path / "a.gro").read_text().splitlines()
    moves = {tuple(np.subtract(*binomial)) for binomial in ahgm.System(matrix).toric_basis()}
    assert moves == {tuple(map(int, line.split())) for line in lines}


def holonomic_rank(matrix, beta):
    """Return Macaulay2's rank of the ideal of the Euler operators and the toric binomials."""
    names = range(1, len(matrix[0]) + 1)
    euler = [
        "+".join(f"({a})*x{i}*d{i}" for i, a in zip(names, row, strict=True)) + f"-({b})"
        for row, b in zip(matrix, beta, strict=True)
    ]
    toric = [
        str(binomial).replace("**", "^")
        for binomial in ahgm.System(matrix).toric_basis().to_sympy()
    ]
    variables = ",".join(f"{letter}{i}" for letter in "xd" for i in names)
    pairs = ",".join(f"x{i}=>d{i}" for i in names)
    script = (
        f'needsPackage "Dmodules"; W = QQ[{variables}, WeylAlgebra=>{{{pairs}}}];'
        f"print holonomicRank ideal({','.join(euler + toric)}); exit 0"
    )
    done = subprocess.run(
        ["M2", "--silent", "--stop", "-q", "-e", script], capture_output=True, text=True, check=True
    )
    return int(done.stdout.split()[-1])


@pytest.mark.skipif(not shutil.which("M2"), reason="Macaulay2 is not installed")
class TestRank:
    @pytest.mark.parametrize("matrix", MATRICES + [m for m in RANDOM if len(m[0]) <= 4][:10])
    def test_at_generic_parameters(self, matrix):
        beta = np.array(matrix, object) @ [
            Fraction(1, p) for p in (7, 11, 13, 17)[: len(matrix[0])]
        ]
        assert holonomic_rank(matrix, beta) == ahgm.System(matrix).rank

    def test_where_it_jumps(self):
        with pytest.raises(
            ahgm.InputError, match=f"rank there is {holonomic_rank(problems.GAPPED, [1, 2])},"
        ):
            ahgm.System(problems.GAPPED).pfaffian(0, [1, 2], [1, 2, 3, 5])
