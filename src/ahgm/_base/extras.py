"""Optional libraries, loaded when first needed."""

from importlib import import_module
from typing import Any

from ahgm._base.errors import AhgmError


def load(module: str, extra: str) -> Any:
    """Import a module, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError:
        name = module.partition(".")[0]
        raise AhgmError(
            f'this needs {name}; in a clone of ahgm, run pip install ".[{extra}]"'
        ) from None
