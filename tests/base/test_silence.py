"""Warnings are silenced for one thread, and no filter stays behind."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from ahgm._base.silence import ignoring_warnings, raising_warnings


def test_only_this_thread_is_silenced():
    with pytest.warns(UserWarning) as caught, ThreadPoolExecutor(1) as other, ignoring_warnings():
        warnings.warn("mine", stacklevel=1)
        other.submit(warnings.warn, "another's").result()
    assert [str(warning.message) for warning in caught] == ["another's"]


@pytest.mark.parametrize("second", [ignoring_warnings, warnings.catch_warnings])
def test_blocks_that_overlap_leave_no_filter(second):
    before = list(warnings.filters)
    blocks = ignoring_warnings(), second()
    for block in blocks:
        block.__enter__()
    for block in blocks:
        block.__exit__(None, None, None)
    assert warnings.filters == before


def test_a_warning_that_was_shown_before_is_raised():
    def warn():
        warnings.warn("again", stacklevel=1)

    with warnings.catch_warnings(record=True, action="default"):
        warn()
        with pytest.raises(UserWarning), raising_warnings(UserWarning):
            warn()
