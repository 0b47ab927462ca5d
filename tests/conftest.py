import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture
def command():
    """Runs `ahgm` as a user does, from the root of the project."""

    def run(*arguments, stdin="", **keywords):
        line = [sys.executable, "-m", "ahgm", *map(str, arguments)]
        return subprocess.run(
            line,
            input=stdin,
            capture_output=True,
            encoding="utf-8",
            cwd=ROOT,
            timeout=120,
            **keywords,
        )

    return run
