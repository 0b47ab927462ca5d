"""The column of counts of a long table, where its name tells it and the other columns fit."""

import operator

from ahgm._files import vocabulary
from ahgm._files.readings.columns import Column, are_unique, density, group_sums, row_sums
from ahgm._files.readings.roles import Roles


def named_count(roles: Roles) -> Column | None:
    """That column, if there is one."""
    if roles.body.is_crosstab and len(roles.numeric) > 1:
        return None
    numeric = [own for own in reversed(roles.numeric) if own is not roles.row_numbers]
    ranked = sorted(numeric, key=lambda own: not roles.is_count(own))
    return next((own for own in ranked if _fits(roles, own)), None)


def _fits(roles: Roles, count: Column) -> bool:
    is_sure = roles.is_count(count)
    if not (is_sure or vocabulary.is_weight(count.name) or vocabulary.may_be_count(count.name)):
        return False
    factors, extra = roles.factors_beside(count)
    is_usual = is_sure or count.name.lower() == "n"
    sums = list(group_sums(count, factors)) if extra else []
    for own in (own for own in extra if own.sizes not in sums):  # further counts, or trials?
        if vocabulary.is_denominator(own.name) if is_sure else not own.has_fractions:
            return False
    if len(factors) < 2 or (extra and not is_usual):
        return False
    is_crossed, is_unique = all(own.repeats for own in factors), are_unique(factors)
    if all(own.is_text for own in factors):
        return is_usual or roles.reading.is_weights or (is_crossed and is_unique)
    if is_sure or not is_crossed:
        return is_crossed
    # The name may be that of totals, of trials, or of "no" beside "y".
    *outer, last = factors
    is_sum = row_sums([own for own in factors if not own.is_text]) == count.sizes
    is_within = last.name == "y" or all(map(operator.le, last.sizes, count.sizes))
    is_outcome = not last.is_text and are_unique(outer) and is_within
    return is_unique and density(factors) >= 0.25 and not is_sum and not is_outcome
