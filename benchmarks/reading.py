"""Large table files: how long `read_table` takes, and in how much memory."""

import random
import tempfile
from dataclasses import dataclass
from pathlib import Path

from measure import table, timed

import ahgm
from ahgm._files.options import ReadingOptions
from ahgm._files.source import SourceFile
from ahgm._files.table_file import read_table


@dataclass(frozen=True)
class Read:
    path: Path
    factors: str | None = None

    def run(self):
        try:
            counts = read_table(
                SourceFile.read(str(self.path)), ReadingOptions(factors=self.factors)
            ).entries
        except ahgm.InputError as error:
            return "refused" if "too large" in str(error) else str(error)
        return f"{'×'.join(map(str, counts.shape))}, total {counts.sum():,}"

    def digest(self, outcome):
        return outcome


def _survey(path, height=1_000_000):
    chance = random.Random(0)
    answers = ("agree", "disagree", "neutral", '"yes, always"', "NA", "1", "2", "37.25")
    tails = [",".join(chance.choices(answers, k=27)) for _ in range(1000)]
    with path.open("w") as file:
        print("id,sex,region", *(f"q{k}" for k in range(27)), sep=",", file=file)
        for row in range(height):
            sex, region = chance.choice("fm"), chance.choice(("north", "south", "east", "west"))
            file.write(f"{row},{sex},{region},{chance.choice(tails)}\n")


def _stored_survey(path, kind):
    import pandas

    _survey(path)
    frame = pandas.read_csv(path, usecols=["id", "sex", "region"])
    frame = frame.astype({"sex": "category", "region": "category"})
    write = frame.to_parquet if kind == "Parquet" else frame.to_stata
    write(path)


def _grid(path, size, cell):
    chance = random.Random(0)
    rows = [["", *(f"c{k}" for k in range(size))]]
    rows += [[f"r{k}", *chance.choices(range(50), k=size)] for k in range(size)]
    path.write_text("".join("".join(map(cell.format, row))[:-1] + "\n" for row in rows))


def files():
    jobs = [
        ("a million rows of 30 columns, with `--factors`", _survey, (), "sex,region"),
        ("a million rows of Parquet, with `--factors`", _stored_survey, ("Parquet",), "sex,region"),
        ("a million rows of Stata, with `--factors`", _stored_survey, ("Stata",), "sex,region"),
        ("200×200, CSV", _grid, (200, "{},"), None),
        ("200×200, aligned text", _grid, (200, "{:>4} "), None),
        ("1000×1000, CSV", _grid, (1000, "{},"), None),
        ("1000×1000, aligned text", _grid, (1000, "{:>4} "), None),
    ]

    def rows(path):
        for name, write, arguments, factors in jobs:
            write(path, *arguments)
            timing, size = timed(Read(path, factors), repeats=3), path.stat().st_size / 1e6
            yield name, f"{size:.3g} MB", timing.result, timing, f"{timing.megabytes:.0f} MB"

    with tempfile.TemporaryDirectory() as folder:
        table(["file", "size", "outcome", "time", "memory"], rows(Path(folder) / "table.txt"))


if __name__ == "__main__":
    files()
