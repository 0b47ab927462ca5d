import os
import subprocess
import sys
import zlib
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from ahgm._geometry import normaliz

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

# As on Windows: no Normaliz, in this process and in all that it starts.
if os.environ.get("AHGM_TEST_PLATFORM") == "bare":
    BARE = ROOT / "tests" / "bare_platform"
    paths = [str(BARE), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    sys.path.insert(0, str(BARE))


def pytest_addoption(parser):
    parser.addoption("--one-in", type=int, default=1, help="run a fixed sample of the tests")


def pytest_collection_modifyitems(config, items):
    # By a hash of its name, so that a new test does not change which of the others run.
    share = config.getoption("--one-in")
    items[:] = [item for item in items if zlib.crc32(item.name.encode()) % share == 0]


def pytest_runtest_setup(item):
    if item.get_closest_marker("normaliz") and not normaliz.available():
        pytest.skip("Normaliz is not installed")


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
