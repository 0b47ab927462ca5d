"""The command line, run as a process."""

import json
import os
import resource
from fractions import Fraction

import naive
import numpy as np
import pytest
from problems import CUBE, CUBE_X, GAPPED, cube_beta

import ahgm

TABLE = "group,yes,no,maybe\nnorth,12,7,3\nsouth,4,19,8\n"


def problem(matrix, beta, x):
    return json.dumps({"A": matrix, "beta": beta, "x": x})


def parsed(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout, parse_constant=pytest.fail)


def assert_one_line(done, cause):
    assert done.returncode != 0
    assert (done.stdout, done.stderr.count("\n")) == ("", 1), done.stderr
    assert cause in done.stderr


@pytest.mark.parametrize("name", ["eval", "table", "regress", "sample", "system"])
def test_help_gives_an_example(command, name):
    assert f"ahgm {name} examples/" in command(name, "--help").stdout


def test_importing_loads_no_heavy_library(command):
    listing = command("--version", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    loaded = {line.split("|")[-1].strip() for line in listing.splitlines()}
    assert "flint" in loaded
    assert not loaded & {"scipy", "sympy", "pandas", "matplotlib", "openpyxl", "distributed"}


class TestEval:
    @pytest.mark.normaliz
    def test_rationals_of_any_length(self, command):
        text = problem(CUBE, cube_beta(1000), CUBE_X)
        z = str(ahgm.evaluate(CUBE, cube_beta(1000), CUBE_X))
        assert len(z) > 10_000
        assert parsed(command("eval", "-", "--json", stdin=text))["z"] == z
        assert z in command("eval", "--exact", stdin=text).stdout

    def test_many_beta_with_an_empty_fibre_among_them(self, command):
        hole, other = parsed(
            command("eval", "--json", stdin=problem(GAPPED, [[1, 2], [6, 12]], [1, 2, 3, 5]))
        )["results"]
        law = naive.Law(GAPPED, [6, 12], [1, 2, 3, 5])
        assert (hole["z"], hole["mean"]) == ("0", None)
        assert (Fraction(other["z"]), list(map(Fraction, other["mean"]))) == (law.z, law.mean())

    def test_floats_of_a_table(self, command):
        text = json.dumps(
            {"row_sums": [10**9] * 2, "column_sums": [10**9] * 2, "weights": [[9, 1], [1, 1]]}
        )
        answer = parsed(command("eval", "--float", "--json", stdin=text))
        np.testing.assert_allclose(
            answer["mean_float"], [[7.5e8, 2.5e8], [2.5e8, 7.5e8]], rtol=1e-8
        )

    def test_a_looser_accuracy_prints_fewer_digits(self, command):
        printed = command("eval", "examples/cube.json", "--float", "--rtol", "1e-3").stdout
        assert printed.split()[:2] == ["Z", "8.98e-409"]
        assert_one_line(command("eval", "examples/cube.json", "--rtol", "1e-3"), "--float")

    @pytest.mark.parametrize(
        ("text", "cause"),
        [
            (problem([[1, 1], [1]], [1, 1], [1, 1]), "ragged"),
            (problem(CUBE, cube_beta(10**12), CUBE_X), "--max-seconds"),
            (
                problem(
                    [[1, 1, 1, 1, 1], [0, 1, 7, 1000, 10**9]],
                    [10**6, 3 * 10**14 + 10**8],
                    [1, 2, 3, 5, 7],
                ),
                "budget",
            ),
            (problem([[1, 1]], [1], [1, "1e999999999"]), "exponent"),
            ('{"A": [[1]], "beta": [1], "x": [1e999999999]}', "exponent"),
            ("[" * 10**6, "too large"),
            ('{"A":' * 10**5, "nested too deeply"),
        ],
        ids=range(7),
    )
    def test_refusals_take_one_line_under_a_memory_cap(self, command, text, cause):
        def cap():
            resource.setrlimit(resource.RLIMIT_DATA, (4 << 30, 4 << 30))

        assert_one_line(command("eval", stdin=text, preexec_fn=cap), cause)

    def test_a_missing_or_huge_file(self, command, tmp_path):
        assert_one_line(command("eval", tmp_path / "none.json"), "cannot read")
        with (tmp_path / "huge.json").open("wb") as file:
            file.truncate(2**30)
        assert_one_line(command("eval", tmp_path / "huge.json"), "too large")


class TestTable:
    def test_the_report_agrees_with_the_library(self, command, tmp_path):
        (weights := tmp_path / "weights.csv").write_text("1,2,3\n1,1,1")
        report = parsed(command("table", "--json", "--weights", weights, stdin=TABLE))
        counts = [[12, 7, 3], [4, 19, 8]]
        assert (report["counts"], report["margins"]) == (counts, [[22, 31], [16, 26, 11]])
        assert report["test"]["pvalue"] == ahgm.exact_test(counts).pvalue
        ratios = [ratio["odds_ratio"] for ratio in report["odds_ratios"]["estimates"]]
        assert ratios == pytest.approx(np.exp(ahgm.cmle(counts).log_odds_ratios[0]))
        np.testing.assert_allclose(
            report["expected"], ahgm.two_way(*report["margins"], [[1, 2, 3], [1, 1, 1]]).mean()
        )

    def test_a_part_that_is_too_large_leaves_the_rest(self, command):
        counts = np.random.default_rng(0).integers(50, 99, (60, 60))
        text = "\n".join(",".join(map(str, row)) for row in counts)
        printed = command("table", "--draws", 100, stdin=text).stdout
        assert "Odds ratios: not computed" in printed
        assert "p-value" in printed
        assert "Standardized residuals, about" in printed

    @pytest.mark.parametrize("text", ["5,0\n0,4", "0,0\n0,0", "1,2,3", "0,0,0\n1,2,0\n3,1,2"])
    def test_degenerate_tables_give_valid_json_and_a_plot(self, command, text, tmp_path):
        report = parsed(command("table", "--json", "--plot", tmp_path / "a.png", stdin=text))
        assert 0 < report["test"]["pvalue"] <= 1
        assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")

    def test_labels_in_a_plot_stay_text(self, command, tmp_path):
        done = command(
            "table", "--plot", tmp_path / "a.svg", stdin=TABLE.replace("south", r"$\frac{$")
        )
        assert (done.returncode, done.stderr) == (0, "")
        assert r"$\frac{$" in (tmp_path / "a.svg").read_text()

    def test_an_ascii_terminal(self, command):
        done = command(
            "table",
            stdin=TABLE.replace("north", "nörth"),
            env=os.environ | {"PYTHONIOENCODING": "ascii"},
        )
        assert (done.returncode, done.stderr) == (0, "")

    def test_bad_options_fail_before_the_work(self, command, tmp_path):
        assert_one_line(
            command("table", "--plot", tmp_path / "no/a.png", stdin=TABLE), "does not exist"
        )
        assert_one_line(command("table", "--model", "no-three-way", stdin=TABLE), "three or more")
        assert_one_line(command("table", "--rtol", 5, stdin=TABLE), "--rtol")
        assert_one_line(command("table", "--colour", stdin=TABLE), "--help")


class TestSample:
    def test_draws_are_those_of_the_library(self, command):
        drawn = parsed(
            command(
                "sample",
                "--json",
                "-n",
                20,
                "--seed",
                5,
                stdin=problem(GAPPED, [9, 17], [1, 2, 3, 5]),
            )
        )
        assert (
            drawn["draws"]
            == ahgm.distribution(GAPPED, [9, 17], [1, 2, 3, 5]).rvs(20, rng=5).tolist()
        )

    def test_a_file_of_tables(self, command, tmp_path):
        command("sample", "-n", 3, "-o", tmp_path / "out.csv", stdin=TABLE.replace("north", "=1+1"))
        header, *rows = (tmp_path / "out.csv").read_text().splitlines()
        assert header.startswith('"\'=1+1:yes"')
        assert [sum(map(int, row.split(",")[:3])) for row in rows] == [22] * 3

    def test_the_input_is_not_overwritten(self, command, tmp_path):
        (path := tmp_path / "table.csv").write_text(TABLE)
        assert_one_line(command("sample", path, "-o", path), "input file")
        assert path.read_text() == TABLE


@pytest.mark.normaliz
class TestSystem:
    ALL = ("--pfaffian", 3, "--toric", "--macaulay", "--groebner", "--singular")

    def test_json(self, command):
        line = ("--recurrence", "1,1,1", "--beta", "3,2,1", "--x", "1,1,1/2,1")
        result = parsed(command("system", "examples/square.mat", "--json", *self.ALL, *line))
        assert (result["rank"], result["basis"]) == (2, [[0, 0, 0, 0], [0, 0, 0, 1]])
        assert result["pfaffians"] == {"3": [["0", "1"], ["-4", "5"]]}
        assert result["recurrence"][1] == ["-2*(k + 1)*(k + 2)", "3*k + 5"]

    def test_latex(self, command):
        printed = command("system", "examples/square.mat", "--format", "latex", *self.ALL).stdout
        assert r"\partial_{2} \partial_{3} - \partial_{1} \partial_{4}" in printed
        assert printed.isascii()

    def test_a_volume_of_a_billion_is_refused(self, command):
        assert_one_line(command("system", stdin="2 3\n1 1 1\n0 1 1000000000"), "budget")
