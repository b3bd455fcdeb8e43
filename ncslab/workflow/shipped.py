"""Where the Snakefile, notebooks and parameters are: in the wheel, or else in the checkout."""

from pathlib import Path

LIBRARY = Path(__file__).resolve().parents[1]
SHIPPED = LIBRARY / "workflow" / "files"
if not SHIPPED.is_dir():
    SHIPPED = LIBRARY.parent


def notebook(name: str) -> Path:
    """Return the notebook of the present folder, if it has one of that name, else ncslab's own."""
    own = Path("notebooks", f"{name}.ipynb")
    return own if own.is_file() else SHIPPED / own
