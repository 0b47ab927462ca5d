"""The bytes of a file or of standard input, and their text in whatever encoding it was saved."""

import codecs
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

from ahgm._base.errors import InputError

MAX_FILE_BYTES = 32 * 2**20
_PIECE_BYTES = 2**18
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_EXPORT = "export it as CSV"
WORKBOOK, OLD_WORKBOOK = "workbook", "xls workbook"
STATA, SPSS, SAS, SAS_TRANSPORT = "Stata file", "SPSS file", "SAS file", "SAS transport file"
PARQUET = "Parquet file"
_BINARY_FORMS = {  # the first bytes of a file that a library reads
    b"PK\x03\x04": WORKBOOK,  # a zip archive: xlsx or ods
    b"\xd0\xcf\x11\xe0": OLD_WORKBOOK,
    b"<stata_dta>": STATA,
    **{bytes((release, order, 1)): STATA for release in range(102, 116) for order in (1, 2)},
    **dict.fromkeys((b"$FL2", b"$FL3"), SPSS),
    bytes(12) + b"\xc2\xea\x81\x60": SAS,
    b"HEADER RECORD*******LIB": SAS_TRANSPORT,
    b"PAR1\x15": PARQUET,
}
_OTHER_FORMATS = {  # the first bytes of any other file, and what to tell the user
    b"%PDF": "a PDF; save the table as CSV",
    b"\x1f\x8b": "compressed with gzip, as R's .rds and .RData files are too; unpack it, "
    f"or {_EXPORT}",
    b"\xfd7zXZ\0": "compressed with xz; unpack it first",
    **{b"BZh%d1AY" % level: "compressed with bzip2; unpack it first" for level in range(1, 10)},
    **dict.fromkeys((b"ARROW1\0", b"FEA1\0"), f"an Arrow or Feather file; {_EXPORT}"),
    **dict.fromkeys((b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"), f"an R data file; {_EXPORT}"),
    b"SQLite format 3\0": f"an SQLite database; {_EXPORT}",
    b"\x89PNG": "a picture; type the table as CSV",
    b"{\\rtf": "an RTF document; save the table as CSV",
}


@dataclass
class SourceFile:
    """An input file, with the notes on whatever was assumed or left out in reading it.

    If the file is past the limit, `data` is only its start, and `rest` yields the other bytes once.
    """

    name: str
    data: bytes
    encoding: str | None = None
    notes: list[str] = field(default_factory=list)
    rest: Iterator[bytes] | None = None
    doubts: list[str] = field(default_factory=list)  # the notes that a reading may be wrong

    @classmethod
    def read(cls, path: str, encoding: str | None = None) -> "SourceFile":
        """Read a file, or standard input for "-"."""
        name = "standard input" if path == "-" else path
        blocks = _read_blocks(path, name)
        data = next(blocks, b"")
        return cls(name, data, encoding, rest=blocks if len(data) > MAX_FILE_BYTES else None)

    @property
    def binary_form(self) -> str | None:
        """Return the name of the form, if it is a binary one that can be read."""
        forms = (form for start, form in _BINARY_FORMS.items() if self.data.startswith(start))
        return next(forms, None)

    @property
    def is_long(self) -> bool:
        """Return whether the file is worth reading in pieces."""
        return len(self.data) > 2 * _PIECE_BYTES

    def error(self, message: str, place: str = "") -> InputError:
        return InputError(f"{self.name}{', ' * bool(place)}{place}: {message}")

    def note(self, message: str) -> None:
        """Record something that the user should know, once."""
        if message not in self.notes:
            self.notes.append(message)

    def doubt(self, message: str) -> None:
        """Record an assumption that may be wrong, with the way to change it, once."""
        if message not in self.notes:
            self.notes.append(message)
            self.doubts.append(message)

    def whole_data(self, limit: int) -> bytes:
        """Return all the bytes, or raise if there are more than the limit."""
        blocks, size = [self.data], len(self.data)
        while size <= limit and self.rest and (block := next(self.rest, b"")):
            blocks.append(block)
            size += len(block)
        if size > limit:
            raise self.error(f"it is too large: the limit is {limit >> 20} MB")
        self.data, self.rest = b"".join(blocks), None
        return self.data

    def text(self, advice: str = "") -> str:
        """Return the whole text. The advice ends the error for a file that is too large."""
        if self.rest is not None:
            next(self.pieces())  # a file in another format gets its own error first
            raise self.error(f"it is too large: the limit is {MAX_FILE_BYTES >> 20} MB{advice}")
        if not (text := "".join(self.pieces())).strip():
            raise self.error("it is empty")
        return text

    def pieces(self) -> Iterator[str]:
        """Yield the text in pieces of whole lines, each ended by a line feed but the last."""
        if self.binary_form:
            raise self.error(f"text is needed here, and no {self.binary_form}")
        for magic, description in _OTHER_FORMATS.items():
            if self.data.startswith(magic):
                raise self.error(f"this is {description}")
        pending = ""
        for decoded in self._decode():
            pending += decoded
            open_end = len(pending.rstrip("\r"))  # a \n may follow in the next piece
            end_of_last_line = max(pending.rfind("\n"), pending.rfind("\r", 0, open_end)) + 1
            if end_of_last_line:
                yield self._normalize_newlines(pending[:end_of_last_line])
                pending = pending[end_of_last_line:]
            elif len(pending) > MAX_FILE_BYTES:
                raise self.error(f"it is too large: a line is past {MAX_FILE_BYTES >> 20} MB")
        yield self._normalize_newlines(pending.rstrip("\x1a\0"))

    def _normalize_newlines(self, text: str) -> str:
        if "\0" in text:
            raise self.error("this is not a text file; if it is, name its encoding with --encoding")
        text = text.replace("\ufeff", "")
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")

    def _evident_encoding(self) -> str | None:
        """Return the encoding that a byte-order mark shows, or the zero bytes of UTF-16."""
        evident = next(
            (name for mark, name in _BYTE_ORDER_MARKS if self.data.startswith(mark)), None
        )
        even, odd = (self.data[start:400:2] for start in (0, 1))
        if not evident and abs(odd.count(0) - even.count(0)) > len(odd) / 3:
            return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
        return evident

    def _decode(self) -> Iterator[str]:
        """Yield the text of each block: by default as UTF-8, or failing that Windows-1252."""
        evident = self._evident_encoding()
        encoding = self.encoding or evident
        try:
            "a".encode(encoding or "utf-8")  # refuses the codecs that are not for text
            codec = codecs.lookup(encoding or "utf-8").name
        except (LookupError, ValueError):
            raise InputError(f"--encoding {encoding} is not a known text encoding") from None
        if codec in ("utf-16", "utf-32") and evident != codec:  # there is no byte-order mark
            codec += "-be" if evident == "utf-16-be" else "-le"
        decoder = codecs.getincrementaldecoder(codec)()
        blocks = (
            self.data[at : at + _PIECE_BYTES] for at in range(0, len(self.data), _PIECE_BYTES)
        )
        line_number = 1
        has_seen_utf8 = False
        for block in chain(blocks, self.rest or (), [b""]):
            undecoded = decoder.getstate()[0]
            try:
                text = decoder.decode(block, final=not block)
            except UnicodeError as error:
                if encoding or has_seen_utf8 or _is_mostly_utf8(undecoded + block):
                    line = line_number + block.count(b"\n", 0, getattr(error, "start", 0))
                    message = f"a byte is not valid {encoding or 'UTF-8'}"
                    raise self.error(
                        f"{message}; mend it, or use --encoding", f"line {line}"
                    ) from None
                self.doubt(
                    "Not UTF-8, so read as Windows-1252; if labels look wrong, use --encoding."
                )
                # The five bytes that this code page leaves out stay distinct, so no labels merge.
                decoder = codecs.getincrementaldecoder("cp1252")("backslashreplace")
                text = decoder.decode(undecoded + block)
            line_number += text.count("\n")
            has_seen_utf8 |= not text.isascii()
            yield text


def _is_mostly_utf8(block: bytes) -> bool:
    """Return whether invalid bytes are so rare that they are damage, and no other encoding."""
    text = block.decode(errors="replace")
    n_beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return n_beyond_ascii > 3 * text.count("\ufffd")


def _read_blocks(path: str, name: str) -> Iterator[bytes]:
    """Yield a file within the limit as one block, and any further bytes in small ones."""
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb") as file:
            size = MAX_FILE_BYTES + 1
            while block := file.read(size):
                yield block
                size = _PIECE_BYTES
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from None
