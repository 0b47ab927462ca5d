"""The bytes of a file or of standard input, and their text in whatever encoding it was saved."""

import codecs
import sys
from dataclasses import dataclass, field
from pathlib import Path

from ahgm._base.errors import InputError

LARGEST_FILE = 32 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"%PDF": "a PDF; save the table as CSV",
    b"PK\x03\x04": "a workbook or an archive, but text is needed here",
}


@dataclass
class Source:
    """What was read, and notes on whatever was assumed or left out in reading it."""

    name: str
    data: bytes
    encoding: str | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, path: str, encoding: str | None = None) -> "Source":
        """A file, or standard input for "-"."""
        name = "standard input" if path == "-" else path
        try:
            if path == "-":
                data = sys.stdin.buffer.read(LARGEST_FILE + 1)
            else:
                with Path(path).open("rb") as file:
                    data = file.read(LARGEST_FILE + 1)
        except OSError as error:
            raise InputError(f"cannot read {name}: {error.strerror or error}") from None
        if len(data) > LARGEST_FILE:
            raise InputError(f"{name} is too large: the limit is {LARGEST_FILE >> 20} MB")
        return cls(name, data, encoding)

    @property
    def is_workbook(self) -> bool:
        """Whether it is a zip archive, as an xlsx file is."""
        return self.data.startswith(b"PK\x03\x04")

    def error(self, message: str, place: str = "") -> InputError:
        """An error that names the file and a place in it."""
        return InputError(f"{self.name}{', ' * bool(place)}{place}: {message}")

    def note(self, message: str) -> None:
        """Record something that the reader should know."""
        if message not in self.notes:
            self.notes.append(message)

    def text(self) -> str:
        """Its text, with newlines as \\n."""
        for magic, kind in _OTHER_FORMATS.items():
            if self.data.startswith(magic):
                raise self.error(f"this is {kind}")
        text = self._decoded().replace("\ufeff", "").rstrip("\x1a\0")
        if "\0" in text:
            raise self.error("this is not a text file; if it is, name its encoding with --encoding")
        if not text.strip():
            raise self.error("it is empty")
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")

    def _decoded(self) -> str:
        marked = next((name for mark, name in _MARKS if self.data.startswith(mark)), None)
        even, odd = (self.data[start:400:2] for start in (0, 1))
        if not marked and abs(odd.count(0) - even.count(0)) > len(odd) / 3:
            marked = "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
        encoding = self.encoding or marked
        try:
            return self.data.decode(encoding or "utf-8")
        except LookupError:
            raise InputError(f"--encoding {encoding} is not a known text encoding") from None
        except UnicodeError as error:
            if encoding or self._is_mostly_utf8():
                line = self.data.count(b"\n", 0, getattr(error, "start", 0)) + 1
                message = f"a byte is not valid {encoding or 'UTF-8'}; mend it, or use --encoding"
                raise self.error(message, f"line {line}") from None
        self.note("Not UTF-8, so read as Windows-1252; if labels look wrong, use --encoding.")
        # The five bytes that this code page leaves out stay distinct, so no two labels merge.
        return self.data.decode("cp1252", errors="backslashreplace")

    def _is_mostly_utf8(self) -> bool:
        text = self.data.decode(errors="replace")
        beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
        return beyond_ascii > 3 * text.count("\ufffd")
