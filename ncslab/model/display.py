"""How values of the model are shown, although the model imports nothing that draws."""

from collections.abc import Callable
from typing import Any, ClassVar

import ncslab


class Displayed:
    """`ncslab.api` supplies the `renderers`. Without one, a notebook shows the plain text."""

    renderers: ClassVar[list[Callable[[Any], str]]] = []

    def _repr_html_(self) -> str | None:
        return self.renderers[-1](self) if self.renderers else None


def overview(result: Any) -> Any:
    """Draw a result. The package loads `ncslab.plot`, and so Matplotlib, on first use."""
    return ncslab.plot.overview(result)


def attained(result: Any, name: str) -> Any:
    """Search for a plant's worst responses. The package loads that search on first use."""
    return ncslab.attained(result, name)
