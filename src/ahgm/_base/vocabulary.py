"""The evidence in the wording of a label about what its row or column holds.

A test named `is_...` accepts wording with one usual meaning. A test named `may_be_...` accepts
wording that has other uses too, so that its caller must confirm it by the numbers. The readers of
files and the warnings about frames (`misreadings`) both go by these tests.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from os.path import commonprefix

_MAX_LENGTH = 200  # characters of a label that are matched, so that the patterns stay quick


def _caseless(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


def _word_set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_TOTAL = _caseless(
    r"((grand|row|col|column)[ _.]?)?(totals?|sums?)|total \(?n\)?"
    r"|summe|(ins)?gesamt(ergebnis)?|totale?s?|totaal|suma|somme|σ|∑|合計|総計|合计|总计|итого"
    r"|всего|totalt|i alt|yhteensä|razem|celkem|toplam|計|합계"
)
_PERHAPS_TOTAL = _word_set("all n overall margin both combined ensemble")  # ALL is a leukaemia, too
_COUNT = _caseless(
    r"_*(counts?|cnt|freq|frequency|frequencies|anzahl|häufigkeit|effectifs?|frecuencia|aantal"
    r"|n[ _.]?obs|n\(\)|count\(\*\)|count_star\(\)|antal|antall|frequenza|frequência|fréquence"
    r"|частота|количество|人数|频数|度数|件数)_*"
)
_WEIGHT = _word_set("weight weights wt wgt")
_PERHAPS_COUNT = _word_set(
    "n nn number num value cases total size len tally casos casi fälle nombre число"
)
_PERCENTAGE = _caseless(
    r"%.*|\D*%\D*|(.*[^a-z])?(percent(ages?)?|pct|prozent|pourcentage|porcentaje|proportions?"
    r"|procent|prosent|percentuale|porcentagem|процент|百分比|割合"
    r"|(row|col|cum)(percent|pct)|cumulative|cum[ _.]?(freq\w*|sum|n|count))([^a-z].*)?"
)
_STATISTIC = _caseless(
    r"(.*[^a-z])?(rate|share|ratio|risk|fraction|p|prob|expected|residual|resid|mean|odds|or|rr"
    r"|se|sd|ci|lower|upper|anteil|andel|taux|tasa|доля|rel|relative|prop|perc|cum)([^a-z].*)?"
)
_DENOMINATOR = _caseless(
    r"n|(n|no|num|number|total|sample|group)?[ _.]*(of )?(trials?|totals?|size|tested|examined"
    r"|at[ _.]risk|patients|subjects|participants|enrolled|randomi[sz]ed|population|pop|attempts"
    r"|denom\w*|out[ _.]of|n|animals|base)"
)
_SUMMARY = _caseless(
    r"(mean|median|avg)([ _.].*)?|average[ _.].*|(.*[ _.])?(rate|(preval|incid)ence)"
)
_EVENTS = _caseless(
    r"(n|no|num|number)?[ _.]*(of )?(events?|success(es)?|deaths?|dead|died|killed|cases"
    r"|responders?|responses?|positives?|affected|failures|infected|cured|germinated|hits)"
)
_ROW_NUMBER = _caseless(r"|#|no\.|x|\.\.\.1|unnamed: 0|row[ _.]?(names?|id|num\w*)|index|obs")
_SUBJECT = _caseless(r"subject|patient|respondent|participant|(.*[ _.]|case|subj|patient|resp)?id")
_MEASUREMENTS = _word_set(
    "age sex gender id dose dosage year month height weight bmi income score temp temperature "
    "conc concentration mg ml kg cm mm ppm gy µg ug mcg years length pressure duration "
    "width depth speed distance price salary wage pulse sbp dbp chol cholesterol glucose iq "
    "alter größe gewicht jahr dosis âge poids taille année edad peso altura talla año età"
)
_FACTORS = _MEASUREMENTS | _word_set(
    "arm category centre center class code cohort condition day education grade group hour level "
    "parity period quarter quartile quintile race rank rating region row site stage status stratum "
    "time treatment trt type visit wave week batch block clinic replicate season study"
)
_ALTERNATIVES = [  # the words of a set name groups or outcomes that exclude each other
    _word_set(words)
    for words in (
        "yes no y true false maybe unsure unknown other ja nein oui non nei nej nee sí si sim não "
        "да нет",
        "dead alive died survived",
        "male female men women m f",
        "case cases control controls healthy",
        "treated untreated drug placebo control controls",
        "better same worse improved unchanged",
        "none some marked mild moderate severe low medium high normal never",
        "good fair poor",
        "positive negative pos neg",
        "success failure pass fail",
        "agree disagree neutral",
        "exposed unexposed",
        "present absent",
        "admitted rejected",
        "healthy sick",
    )
]
_LEVELS = _word_set("n not event events cured").union(*_ALTERNATIVES)
_COMPARISON_GROUP = re.compile(r"control|health|normal|^(not |non|un)")
_NUMBER_OF = _caseless(r"^no(\. |\.?[ _]of[ _])")
_NEGATIONS = _word_set("no not non never without")
_NUMBER = re.compile(r"[+−-]?[.,]?\d[\d.,' ]*([eE][+-]?\d+|/\d+)?")
_RANGE = re.compile(
    r"[<>≤≥].*\d|-?[\d.]+ ?(\+|[-–] ?[\d.]+|(or|and|to) .*)|[(\[].+,.+[)\]]|(under|over) \d+"
)


@lru_cache(maxsize=1 << 12)
def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label.strip(":*() ")))


def may_be_total(label: str) -> bool:
    return is_total(label) or label.lower().strip("()") in _PERHAPS_TOTAL


def is_count(name: str) -> bool:
    """Return whether a name is one that only a column of counts has."""
    return bool(_COUNT.fullmatch(name))


def is_usual_count(name: str) -> bool:
    """Return whether a name is one that only counts have, or "n", which trials have too."""
    return is_count(name) or name.lower() == "n"


def is_weight(name: str) -> bool:
    """Return whether a name is that of weights, which may be frequencies or kilograms."""
    return name.lower() in _WEIGHT


def may_be_count(name: str) -> bool:
    return name.lower() in _PERHAPS_COUNT or name.lower().startswith(("count of", "sum of"))


def is_percentage_or_cumulative(name: str) -> bool:
    """Return whether a name is that of percentages or running sums. "n (%)" is one of counts."""
    return bool(_PERCENTAGE.fullmatch(name[:_MAX_LENGTH])) and not re.search(
        r"\b(n|no\.) ?\(%\)", name.lower()
    )


def is_statistic(name: str) -> bool:
    """Return whether a name is that of something computed from counts."""
    return is_percentage_or_cumulative(name) or bool(_STATISTIC.fullmatch(name[:_MAX_LENGTH]))


def is_denominator(name: str) -> bool:
    """Return whether a name is usual for the number of trials."""
    return bool(_DENOMINATOR.fullmatch(name))


def is_alternative(label: str, others: Iterable[str]) -> bool:
    """Return whether a label excludes another, as "alive" does "dead" or "no pain" does "pain".

    Such a label counts no trials, since those would include the other. Numbers are levels too.
    """
    words = _words_of_outcome(label)
    if _is_number_or_range(label) or words[:1] == ["not"]:
        return True
    return any(_exclude_each_other(words, _words_of_outcome(other)) for other in others)


def _words_of_outcome(label: str) -> list[str]:
    """Return the words of a label, without the "No." of "No. asked", which negates nothing."""
    return _words(_NUMBER_OF.sub("", label[:_MAX_LENGTH]))


def _exclude_each_other(first: list[str], second: list[str]) -> bool:
    """Return whether the words of two labels differ by a negation, a prefix, or alternatives."""
    only_first, only_second = set(first) - set(second), set(second) - set(first)
    differing = only_first | only_second
    if len(differing) == 1 and differing <= _NEGATIONS:
        return True
    shorter, longer = sorted(("".join(first), "".join(second)), key=len)
    if any(prefix + shorter == longer for prefix in ("un", "non", "in")):
        return True
    return any(only_first & words and only_second & words for words in _ALTERNATIVES)


def are_sum_and_count(labels: Sequence[str]) -> bool:
    """Return whether labels such as sum and len name the events and trials of a 0/1 column."""
    return len(labels) == 2 and "sum" in labels and not any(map(is_events, labels))


def is_summary(name: str) -> bool:
    """Return whether a name is that of a mean or a rate, which rounding may make whole."""
    return bool(_SUMMARY.fullmatch(name[:_MAX_LENGTH])) and _LEVELS.isdisjoint(_words(name))


def is_events(name: str) -> bool:
    """Return whether a name is that of the trials that had the outcome."""
    return bool(_EVENTS.fullmatch(name))


def is_former_header(name: str) -> bool:
    """Return whether a name is what `melt` or `pivot_longer` calls the former names of columns."""
    return name in ("variable", "name")


def is_row_number(name: str) -> bool:
    """Return whether a name, which may be empty, suits a column that just identifies the rows."""
    return bool(_ROW_NUMBER.fullmatch(name)) or is_subject(name)


def is_subject(name: str) -> bool:
    """Return whether a name is that of an identifier of subjects."""
    return bool(_SUBJECT.fullmatch(name[:_MAX_LENGTH]))


def is_range(label: str) -> bool:
    """Return whether a label is a class of numbers, such as <30 or 3+."""
    return bool(_RANGE.fullmatch(label.lower()[:_MAX_LENGTH]))


def _is_number_or_range(label: str) -> bool:
    return bool(_NUMBER.fullmatch(label[:_MAX_LENGTH])) or is_range(label)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", name.lower())


def is_measurement(name: str) -> bool:
    """Return whether a name is that of a variable recorded on subjects, such as age."""
    words = _words(name)
    return bool(words) and _MEASUREMENTS.issuperset(words)


def excludes_counts(name: str) -> bool:
    """Return whether a name is that of a measurement, other than a weight, which may be a count."""
    return is_measurement(name) and not is_weight(name)


def is_qualified_measurement(name: str, others: Collection[str]) -> bool:
    """Return whether a name is a compound as in data sets, such as Water.Temp or age_at_entry."""
    is_joined = bool(re.search(r"\w[._]\w|\(", name))
    return is_joined and is_factor(name, others) and not _MEASUREMENTS.isdisjoint(_words(name))


def is_factor(name: str, others: Collection[str]) -> bool:
    """Return whether a name is that of a factor, and no level like the other labels.

    "Dose" and "sex/smoker" name factors, but "Top dose" beside "Half dose" is a level.
    """
    words = _words(name)
    if re.search(r"[^\W\d] ?[/\\] ?[^\W\d]", name):
        return True
    other_words = {word for other in others for word in _words(other)}
    if not words or not _LEVELS.isdisjoint(words) or not other_words.isdisjoint(words):
        return False
    if words == ["treatment"]:
        return "control" not in other_words and "placebo" not in other_words
    return words[-1] in _FACTORS or words[0] in _MEASUREMENTS


def form_series(labels: Sequence[str]) -> bool:
    """Return whether labels form a series, as a, b, c or V1, V2 do."""
    if all(len(label) == 1 for label in labels):
        return "".join(labels).lower() in "abcdefghijklmnopqrstuvw"
    stem = commonprefix(labels)  # noqa: RUF071 (these are labels, not paths)
    is_numbered = all(re.fullmatch(r"\d+\]?", label[len(stem) :]) for label in labels)
    return bool(stem) and (is_numbered or stem[-1] in " _.")


def is_group_beside(label: str, labels: Sequence[str]) -> bool:
    """Return whether a name of trials is just a level here: "patients" beside "controls", or "n".

    An "n" is a letter like the others beside y, but it counts the trials of x, r or k.
    """
    lowered = {other.lower() for other in labels}
    if len(label) == 1:
        return "y" in lowered or (max(map(len, lowered)) == 1 and lowered.isdisjoint("xrk"))
    return not is_total(label) and any(map(_COMPARISON_GROUP.search, lowered))


def are_levels(labels: Sequence[str]) -> bool:
    """Return whether most labels are words for outcomes or groups, or classes of numbers."""
    n_known = sum(
        _is_number_or_range(label) or not _LEVELS.isdisjoint(_words(label))
        for label in labels
        if not is_total(label)
    )
    return 2 * n_known > sum(not is_total(label) for label in labels)


def is_factor_beside_levels(name: str, others: Sequence[str]) -> bool:
    """Return whether a name reads as a factor by its words, or by being alone in lower case."""
    if is_factor(name, others):
        return True
    if not name or len(others) < 2 or are_levels([name]) or form_series([name, *others]):
        return False
    return name[0].islower() and all(other[:1].isupper() for other in others)
