"""`import ahgm` loads only what the small tests need."""

import subprocess
import sys

SLOW = ("scipy", "pandas", "ahgm._algebra", "ahgm._floats", "ahgm._files", "ahgm._sampling")


def test_a_small_test_loads_no_slow_module():
    script = "import ahgm, sys; ahgm.exact_test([[3, 1], [1, 3]]); print(*sys.modules)"
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "ahgm._api.exact_test" in ran.stdout
    assert [module for module in ran.stdout.split() if module.startswith(SLOW)] == []
