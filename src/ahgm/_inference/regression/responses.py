"""The response of a regression as counts, where it is given in words or other codes."""

from typing import Any

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._inference.regression.columns import DataColumn, checked_label

_NO_AND_YES = (("no", "yes"), ("false", "true"), ("n", "y"))


def coded_response(
    response: DataColumn, success: Any, is_logistic: bool
) -> tuple[list[int], str | None]:
    """Return the counts, and the level that counts as 1 if the response has levels."""
    if success is None and not (is_logistic and _is_in_words(response)):
        return response.convert(inputs.count), None
    entries = response.convert(checked_label)
    levels = response.categories or list(dict.fromkeys(entries))
    if success is None:
        level = _presumed_success(response, [level for level in levels if level in set(entries)])
    else:
        level = response.level_named(success, levels, "to be the success")
    return [int(entry == level) for entry in entries], str(level)


def _is_in_words(response: DataColumn) -> bool:
    """Return whether every entry that is not missing is a text that has no digit in front."""
    if type(response.entries[0]) in (int, bool) or response.numbers() is not None:
        return False
    present = [entry for entry in response.entries if not inputs.is_missing(entry)]
    return bool(present) and all(
        isinstance(entry, str) and not entry.strip("+-−. ")[:1].isdigit() for entry in present
    )


def _presumed_success(response: DataColumn, levels: list[str]) -> str:
    """Return the word for yes, or as in R the second of two categories."""
    words = [level.strip().casefold() for level in levels]
    for no, yes in _NO_AND_YES:
        if sorted(words) in ([no], [yes], [no, yes]):
            return levels[words.index(yes)] if yes in words else yes
    if response.categories is not None and len(levels) == 2:
        return levels[1]
    raise InputError(
        f"{response.name} holds {inputs.listed(levels)}; say with success= which counts as 1"
    )
