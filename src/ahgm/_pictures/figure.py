"""The class of ahgm's figures. Importing this module imports Matplotlib."""

import io

from matplotlib.figure import Figure

_DOTS_PER_INCH_IN_NOTEBOOK = 100


class NotebookFigure(Figure):
    """This figure shows itself in a notebook, which an ordinary one does only through pyplot.

    `missing_letters` holds the letters of its labels that no installed font has.
    """

    missing_letters: frozenset[str] = frozenset()

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=_DOTS_PER_INCH_IN_NOTEBOOK)
        return image.getvalue()
