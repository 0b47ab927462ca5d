"""The picture of a regression: a forest plot of its odds ratios or rate ratios."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ahgm._base.summary import Interval
from ahgm._pictures.canvas import drawn_figure, shorten_labels, wrapped
from ahgm._pictures.forest_plot import draw_forest_plot

if TYPE_CHECKING:
    from ahgm._pictures.figure import NotebookFigure

_WIDTH, _MAX_HEIGHT = 7.5, 30.0  # in inches
_INCHES_PER_TERM, _INCHES_FOR_TITLES = 0.4, 1.8
_NAME_LETTERS = 36
_MAX_REFERENCES_SHOWN = 3


class _Fit(Protocol):
    """The picture reads these parts of an `ahgm.Regression`."""

    @property
    def terms(self) -> list[str]: ...
    @property
    def references(self) -> dict[str, str]: ...
    @property
    def method(self) -> str: ...
    @property
    def coefficients(self) -> np.ndarray: ...
    @property
    def median_unbiased(self) -> np.ndarray: ...
    def confidence_interval(self, confidence_level: float) -> Interval: ...


def regression_figure(
    fit: _Fit, confidence_level: float, is_logistic: bool, alternative: str, response: str = ""
) -> "NotebookFigure":
    """Return the forest plot of a fit. Its title names the `response`, if that has a name."""
    starred = zip(shorten_labels(fit.terms, _NAME_LETTERS), fit.median_unbiased, strict=True)
    names = [f"{name} *" if has_star else name for name, has_star in starred]
    with np.errstate(over="ignore"):
        intervals = np.exp(np.c_[fit.coefficients, *fit.confidence_interval(confidence_level)])
    family, ratio = ("logistic", "odds") if is_logistic else ("Poisson", "rate")
    title = f"{fit.method.capitalize()} {family} regression"
    if response:
        title += f" of {shorten_labels([response], _NAME_LETTERS)[0]}"
    sides = "" if alternative == "two-sided" else "one-sided "
    method = "exact" if fit.method == "exact" else "Wald"
    caption = [f"{ratio} ratio, with {sides}{100 * float(confidence_level):g}% {method} interval"]
    if references := [f"{factor} = {level}" for factor, level in fit.references.items()]:
        shown = shorten_labels(references)[:_MAX_REFERENCES_SHOWN]
        caption.append(f"against {', '.join(shown)}{', …' * (len(references) > len(shown))}")
    if fit.median_unbiased.any():
        caption.append("* median-unbiased estimate")

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        draw_forest_plot(axes, names, intervals)
        figure.suptitle(wrapped(title, _WIDTH))
        axes.set_xlabel("\n".join(caption))

    height = min(_INCHES_PER_TERM * len(names) + _INCHES_FOR_TITLES, _MAX_HEIGHT)
    return drawn_figure(draw, _WIDTH, height)
