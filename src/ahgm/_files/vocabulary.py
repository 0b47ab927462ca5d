"""What the wording of a label tells about its row or column."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import takewhile

from ahgm._files.numerals import is_number


def _any_of(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_TOTAL = _any_of(
    r"((grand|row|col|column)[ _.]?)?(totals?|sums?)|total \(?n\)?"
    r"|summe|(ins)?gesamt(ergebnis)?|totale?s?|totaal|suma|somme|σ|∑|合計|総計|合计|总计|итого"
    r"|всего|totalt|i alt|yhteensä|razem|celkem|toplam|計|합계"
)
_PERHAPS_TOTAL = _set("all n overall margin both combined ensemble")  # ALL is a leukaemia, too
_COUNT = _any_of(
    r"_*(counts?|cnt|freq|frequency|frequencies|anzahl|häufigkeit|effectifs?|frecuencia|aantal"
    r"|n[ _.]?obs|n\(\)|count\(\*\)|count_star\(\)|antal|antall|frequenza|frequência|fréquence"
    r"|частота|количество|人数|频数|度数|件数)_*"
)
_WEIGHT = _set("weight weights wt wgt")
_PERHAPS_COUNT = _set(
    "n nn number num value cases total size len tally casos casi fälle nombre число"
)
_SHARE = _any_of(
    r"%.*|\D*%\D*|(.*[^a-z])?(percent(ages?)?|pct|prozent|pourcentage|porcentaje|proportions?"
    r"|procent|prosent|percentuale|porcentagem|процент|百分比|割合"
    r"|(row|col|cum)(percent|pct)|cumulative|cum[ _.]?(freq\w*|sum|n|count))([^a-z].*)?"
)
_STATISTIC = _any_of(
    r"(.*[^a-z])?(rate|share|ratio|risk|fraction|p|prob|expected|residual|resid|mean|odds|or|rr"
    r"|se|sd|ci|lower|upper|anteil|andel|taux|tasa|доля|rel|relative|prop|perc|cum)([^a-z].*)?"
)
_DENOMINATOR = _any_of(
    r"n|(n|no|num|number|total|sample|group)?[ _.]*(of )?(trials?|totals?|size|tested|examined"
    r"|at[ _.]risk|patients|subjects|participants|enrolled|randomi[sz]ed|population|pop|attempts"
    r"|denom\w*|out[ _.]of|n|animals)"
)
_PERHAPS_TRIALS = _any_of(
    r"base|sample|sampled|screened|surveyed|asked|invited|users|impressions|produced|operations"
    r"|inspected|recruited|eligible|evaluable|assessed|analy[sz]ed|applicants|applications|applied"
    r"|candidates|respondents|people|persons|individuals|births|admissions|visitors|sent|sown"
    r"|planted|shots|games|played|getestet|untersucht|teilnehmer|stichprobe|effectifs?|testés"
    r"|examinados|muestra|undersøkt"
)
_FILLERS = _set("n no num number of total all overall")
_SUMMARY = _any_of(
    r"(mean|median|avg)([ _.].*)?|average[ _.].*|(.*[ _.])?(rate|(preval|incid)ence)"
)
_EVENTS = _any_of(
    r"(n|no|num|number)?[ _.]*(of )?(events?|success(es)?|deaths?|dead|died|killed|cases"
    r"|responders?|responses?|positives?|affected|failures|infected|cured|germinated|hits)"
)
_ROW_NUMBER = _any_of(r"|#|no\.|x|\.\.\.1|unnamed: 0|row[ _.]?(names?|id|num\w*)|index|obs")
_SUBJECT = _any_of(r"subject|patient|respondent|participant|(.*[ _.]|case|subj|patient|resp)?id")
_MEASURES = _set(
    "age sex gender id dose dosage year month height weight bmi income score temp temperature "
    "conc concentration mg ml kg cm mm ppm gy µg ug mcg years length pressure duration "
    "width depth speed distance price salary wage pulse sbp dbp chol cholesterol glucose iq "
    "alter größe gewicht jahr dosis âge poids taille année edad peso altura talla año età"
)
_FACTORS = _MEASURES | _set(
    "arm category centre center class code cohort condition day education grade group hour level "
    "parity period quarter quartile quintile race rank rating region row site stage status stratum "
    "time treatment trt type visit wave week batch block clinic replicate season study"
)
_LEVELS = _set(
    "yes no y n true false dead alive died survived male female men women m f case cases control "
    "controls placebo drug treated untreated better same worse improved unchanged none some marked "
    "mild moderate severe low medium high positive negative pos neg success failure pass fail "
    "agree disagree neutral exposed unexposed present absent good fair poor admitted rejected "
    "event events healthy sick cured not ja nein oui non normal never unsure maybe unknown other "
    "nei nej nee sí si sim não да нет"
)
_RANGE = re.compile(
    r"[<>≤≥].*\d|-?[\d.]+ ?(\+|[-–] ?[\d.]+|(or|and|to) .*)|[(\[].+,.+[)\]]|(under|over) \d+"
)


@lru_cache(maxsize=1 << 12)
def is_total(label: str) -> bool:
    """Whether a label says that its line holds totals."""
    return bool(_TOTAL.fullmatch(label.strip(":*() ")))


def may_be_total(label: str) -> bool:
    """Whether a label is one that totals can have."""
    return is_total(label) or label.lower().strip("()") in _PERHAPS_TOTAL


def is_count(name: str) -> bool:
    """Whether a name is one that only a column of counts has."""
    return bool(_COUNT.fullmatch(name))


def is_weight(name: str) -> bool:
    """Whether it names weights, which may be frequencies or kilograms."""
    return name.lower() in _WEIGHT


def may_be_count(name: str) -> bool:
    """Whether a name is usual for counts, but has other uses."""
    return name.lower() in _PERHAPS_COUNT or name.lower().startswith(("count of", "sum of"))


def is_share(name: str) -> bool:
    """Whether it names percentages or running sums, and not counts with them, as "n (%)" does."""
    return bool(_SHARE.fullmatch(name[:200])) and not re.search(r"\b(n|no\.) ?\(%\)", name.lower())


def is_statistic(name: str) -> bool:
    """Whether it names something that is computed from counts."""
    return is_share(name) or bool(_STATISTIC.fullmatch(name[:200]))


def is_denominator(name: str) -> bool:
    """Whether it can name the number of trials."""
    return bool(_DENOMINATOR.fullmatch(name))


def may_be_trials(name: str, labels: Sequence[str]) -> bool:
    """Whether it names those who were observed: by itself, or beside the name of the events."""
    words = _words(name[:200])
    noun = " ".join(word for word in words if word not in _FILLERS)
    is_whole = not {"total", "all", "overall"}.isdisjoint(words) and len(words) > 1
    lowered = {label.lower() for label in labels}
    is_denied = noun in lowered and not lowered.isdisjoint((f"no {noun}", f"never {noun}"))
    if is_denominator(name) or (_PERHAPS_TRIALS.fullmatch(noun) and not is_denied):
        return True
    if is_whole and (not noun or is_denominator(noun)):
        return True
    if len(labels) != 2 or is_aggregate(labels):
        return len(labels) == 2 and name != "sum"
    others = [word for label in labels if label != name for word in _words(label[:200])]
    own = " ".join(word for word in words if word not in others)
    events = " ".join(word for word in others if word not in words)
    return is_events(events) and (is_denominator(own) or own in ("treated", "exposed"))


def is_aggregate(labels: Sequence[str]) -> bool:
    """Whether they are the sum and the length of a column of 0 and 1, as pandas names them."""
    return sorted(labels) in (["count", "sum"], ["size", "sum"])


def is_summary(name: str) -> bool:
    """Whether it names a mean or a rate, which may have been rounded to whole numbers."""
    return bool(_SUMMARY.fullmatch(name[:200])) and _LEVELS.isdisjoint(_words(name))


def is_events(name: str) -> bool:
    """Whether it names those trials that had the outcome."""
    return bool(_EVENTS.fullmatch(name))


def is_row_number(name: str) -> bool:
    """Whether it can name a column that only tells the rows apart."""
    return bool(_ROW_NUMBER.fullmatch(name)) or is_subject(name)


def is_subject(name: str) -> bool:
    """Whether it names a column that tells subjects apart."""
    return bool(_SUBJECT.fullmatch(name[:200]))


def is_range(label: str) -> bool:
    """Whether it is a class of numbers, such as <30 or 3+."""
    return bool(_RANGE.fullmatch(label.lower()[:200]))


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", name.lower())


def is_measure(name: str) -> bool:
    """Whether it names something that is recorded of a subject, and so no level of a factor."""
    words = _words(name)
    return bool(words) and _MEASURES.issuperset(words)


def is_variable(name: str, others: Collection[str]) -> bool:
    """Whether it qualifies a measure as names in a data set do: Water.Temp, age_at_entry."""
    is_joined = bool(re.search(r"\w[._]\w|\(", name))
    return is_joined and is_factor(name, others) and not _MEASURES.isdisjoint(_words(name))


def is_factor(name: str, others: Collection[str]) -> bool:
    """Whether it names a factor, and is not one of a kind with the others, as "Low dose" is."""
    words = _words(name)
    if re.search(r"[^\W\d] ?[/\\] ?[^\W\d]", name):
        return True
    shared = {word for other in others for word in _words(other)}
    if not words or not _LEVELS.isdisjoint(words) or not shared.isdisjoint(words):
        return False
    if words == ["treatment"]:
        return "control" not in shared and "placebo" not in shared
    return words[-1] in _FACTORS or words[0] in _MEASURES


def are_alike(labels: Sequence[str]) -> bool:
    """Whether labels form a series, as a, b, c or V1, V2 do."""
    if all(len(label) == 1 for label in labels):
        return "".join(labels).lower() in "abcdefghijklmnopqrstuvw"
    stem = "".join(
        own[0] for own in takewhile(lambda own: len(set(own)) == 1, zip(*labels, strict=False))
    )
    is_numbered = all(re.fullmatch(r"\d+\]?", label[len(stem) :]) for label in labels)
    return bool(stem) and (is_numbered or stem[-1] in " _.")


def is_other_group(label: str) -> bool:
    """Whether it names those beside the patients or the tested, and so no part of them."""
    return bool(re.search(r"control|health|normal|^(not |non|un)", label.lower()))


def are_letters(labels: Sequence[str]) -> bool:
    """Whether n among them is just a letter, as beside y, and not the trials of x, r or k."""
    letters = {label.lower() for label in labels}
    return "y" in letters or (max(map(len, letters)) == 1 and letters.isdisjoint("xrk"))


def are_levels(labels: Sequence[str]) -> bool:
    """Whether most are words for outcomes and groups, or classes of numbers."""
    known = sum(
        is_number(label) or is_range(label) or not _LEVELS.isdisjoint(_words(label))
        for label in labels
        if not is_total(label)
    )
    return 2 * known > sum(not is_total(label) for label in labels)


def stands_out(name: str, others: Sequence[str]) -> bool:
    """Whether a name reads as that of a factor beside the levels of one."""
    if is_factor(name, others):
        return True
    if not name or len(others) < 2 or are_levels([name]) or are_alike([name, *others]):
        return False
    return name[0].islower() and all(other[:1].isupper() for other in others)
