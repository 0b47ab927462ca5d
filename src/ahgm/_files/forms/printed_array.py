"""An array as NumPy prints it, turned into JSON with its lines and columns in place."""

import re

from ahgm._files.source import SourceFile

_CALL = re.compile(r"(\s*array\()(.*\])((?:,\s*(?:dtype=\w+|shape=\([\d, ]*\)))*\)\s*)", re.DOTALL)
_ONLY_NUMBERS = re.compile(r"[\s\d\[\].,eE+-]*")


def as_json(source: SourceFile, text: str) -> str:
    """Any other text stays as it is."""
    if call := _CALL.fullmatch(text):
        text = re.sub(r"\S", " ", call[1]) + call[2]
    if not _ONLY_NUMBERS.fullmatch(text):
        return text
    if "..." in text:
        raise source.error('NumPy left out some numbers ("..."); write the array with savetxt')
    if "," not in text:  # beside commas, a space may group the digits of one number
        text = re.sub(r"(?<=[\d.\]])(?: |(\n))(?=\s*[\d\[-])", r",\1", text)
    return re.sub(r"(?<=\d)\.(?=[\s,\]])", " ", text)
