"""Output files, which are written whole or not at all, and safe labels for CSV."""

import os
import secrets
import shutil
from pathlib import Path

from ahgm._base.errors import InputError
from ahgm._base.interrupts import cleanup_on_interrupt


def require_writable(path: str, inputs: tuple[str | None, ...] = ()) -> None:
    """Refuse, before any work is done, a path that cannot be written or that is an input."""
    target = Path(path).resolve()
    if target.is_dir() or not target.parent.is_dir():
        cause = "it is a folder" if target.is_dir() else "its folder does not exist"
        raise InputError(f"cannot write {path}: {cause}")
    if any(other and other != "-" and Path(other).resolve() == target for other in inputs):
        raise InputError(f"cannot write {path}: it is an input file")


def write_atomically(path: str, data: bytes) -> None:
    """Replace a file in one step, so that a failure leaves the old one as it was."""
    target = Path(path).resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        if Path(path).exists() and not Path(path).is_file():  # a pipe or a device is not replaced
            Path(path).write_bytes(data)
            return
        with cleanup_on_interrupt():
            try:
                with draft.open("xb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                if target.exists():
                    shutil.copymode(target, draft)
                draft.replace(target)
            finally:
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def csv_label(label: str) -> str:
    """Return a label in quotes, after an apostrophe if a spreadsheet would run it."""
    guarded = "'" + label if label.lstrip().startswith(("=", "+", "-", "@")) else label
    return '"' + guarded.replace('"', '""') + '"'
