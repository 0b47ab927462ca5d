"""The picture of a regression: the ratio of each term with its interval."""

from typing import Any

import numpy as np

from ahgm._cli.canvas import rendered, shortened
from ahgm._cli.interval_plot import draw_intervals


def picture(report: dict[str, Any], form: str) -> bytes:
    """The image file."""
    terms = report["terms"]
    names = shortened([term["name"] for term in terms], 36)
    names = [name + " *" * term["median_unbiased"] for name, term in zip(names, terms, strict=True)]
    with np.errstate(over="ignore"):
        figures = np.exp([[term[key] for key in ("coefficient", "low", "high")] for term in terms])
    is_logistic, is_exact = report["family"] == "logistic", report["method"] == "exact"
    (response,) = shortened([report["response"]], 36)
    title = f"{report['method'].capitalize()} {'logistic' if is_logistic else 'Poisson'} regression"
    label = (
        f"{'odds' if is_logistic else 'rate'} ratio, with "
        f"{'one-sided ' * (report['alternative'] != 'two-sided')}"
        f"{100 * report['confidence_level']:g}% {'exact' if is_exact else 'Wald'} interval"
    )
    if references := [f"{name} = {level}" for name, level in report["references"].items()]:
        label += "\nagainst " + ", ".join(shortened(references)[:3]) + ", …" * (len(references) > 3)
    label += "\n* median-unbiased estimate" * any(term["median_unbiased"] for term in terms)

    def draw(figure: Any) -> None:
        figure.set_size_inches(7.5, min(0.4 * len(terms) + 1.8, 30))
        axes = figure.subplots()
        draw_intervals(axes, names, figures)
        axes.set(title=f"{title} of {response}", xlabel=label)

    return rendered(draw, [*names, response, label], form)
