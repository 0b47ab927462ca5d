"""A vector of estimates that knows their names."""

from collections.abc import Sequence
from typing import Any

import numpy as np


class NamedArray(np.ndarray):
    """A NumPy vector whose entries can also be had by their `names`, as in `estimates["age"]`.

    Whatever is computed from it, or cut out of it, has no names.
    """

    names: list[str] | None = None

    @classmethod
    def of(cls, values: Any, names: Sequence[str]) -> "NamedArray":
        named = np.array(values).view(cls)
        named.names = list(names)
        return named

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            key = self._position(key)
        elif isinstance(key, list) and all(isinstance(name, str) for name in key):
            key = list(map(self._position, key))
        return np.asarray(self)[key]

    def _position(self, name: str) -> int:
        if name not in (names := self.names or []):
            raise KeyError(f"{name!r} is not among {names}")
        return names.index(name)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def sort(self, *arguments: Any, **keywords: Any) -> None:
        self.names = None  # they would no longer belong to their entries
        np.asarray(self).sort(*arguments, **keywords)

    def __deepcopy__(self, memo: Any) -> Any:
        return np.array(self) if self.names is None else self.of(self, self.names)

    def __reduce__(self) -> tuple[Any, ...]:
        plain = np.asarray(self)
        return (np.array, (plain,)) if self.names is None else (self.of, (plain, self.names))

    def __repr__(self) -> str:
        plain = repr(np.asarray(self))
        shows_names = self.names is not None and self.dtype != bool  # flags stand beside figures
        return f"{plain[:-1]}, names={self.names})" if shows_names else plain
