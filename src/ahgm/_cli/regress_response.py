"""The response of a regression in a file, with its trials or exposures. An error names the line."""

from typing import Any, NamedTuple

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._files.data_file import DataFile
from ahgm._files.source import Source

_NO_AND_YES = ({"no": 0, "yes": 1}, {"false": 0, "true": 1}, {"n": 0, "y": 1})


class Response(NamedTuple):
    """The counts, what they count, and the trials or the exposures."""

    name: str
    counts: list[int]
    sizes: list[Any] | None

    @classmethod
    def of(
        cls,
        source: Source,
        data: DataFile,
        name: str,
        size: str | None,
        success: str | None,
        is_logistic: bool,
    ) -> "Response":
        """The checked response. `size` names the column of the trials or the exposures."""
        title, entries = name, data.columns[name]
        if success is not None or isinstance(entries[0], str):
            level = _success(source, name, entries, success)
            title, entries = f"{name} = {level}", [int(entry == level) for entry in entries]
        sizes, counts = data.columns[size] if size else None, []
        for row, entry in enumerate(entries):
            try:
                counts.append(inputs.count(_plain(entry), name))
                if sizes and size:
                    _require_room(counts[-1], name, _plain(sizes[row]), size, is_logistic)
                elif is_logistic and counts[-1] > 1:
                    raise InputError(
                        f"{name} is {counts[-1]}, not 0 or 1; give --trials for grouped rows, "
                        "--family poisson for counts, or --success for other codes"
                    )
            except InputError as error:
                raise source.error(str(error), f"line {data.lines[row]}") from None
        return cls(title, counts, sizes)


def _plain(entry: Any) -> Any:
    """A decimal as it was written, for a message."""
    return entry if isinstance(entry, int | str) or abs(entry) > 1e15 else float(entry)


def _require_room(count: int, name: str, given: Any, size: str, is_logistic: bool) -> None:
    amount = (inputs.count if is_logistic else inputs.rational)(given, size)
    if amount < 0:
        raise InputError(f"{size} is {inputs.shown(given)}, which is negative")
    if count > amount if is_logistic else count and not amount:
        raise InputError(f"{name} is {count}, but {size} is {'only ' * bool(amount)}{amount}")


def _success(source: Source, name: str, entries: list[Any], success: str | None) -> Any:
    """The level that counts as 1."""
    levels = list(dict.fromkeys(entries))
    words = [str(level).casefold() for level in levels]
    listed = ", ".join(map(inputs.shown, levels[:8])) + ", …" * (len(levels) > 8)
    if success is not None:
        matches = [level for level in levels if str(level) == success] or [
            level for level, word in zip(levels, words, strict=True) if word == success.casefold()
        ]
        if len(matches) != 1:
            raise source.error(f"--success is {inputs.shown(success)}, but {name} holds {listed}")
        return matches[0]
    for codes in _NO_AND_YES:
        if sorted(words) == sorted(codes):
            return next(level for level, word in zip(levels, words, strict=True) if codes[word])
    raise source.error(f"{name} holds {listed}; say with --success which of them counts as 1")
