"""`python -m ahgm` is the `ahgm` command."""

from ahgm._cli.main import run

if __name__ == "__main__":
    run()
