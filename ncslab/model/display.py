"""The hook through which a notebook shows a value as a table and a picture."""

from importlib import import_module


class Displayed:
    """Only IPython calls this, so the model still loads and works without the views."""

    def _repr_html_(self) -> str:
        return import_module("ncslab.views.displays").html_of(self)
