"""A new study folder, and notebooks that point at a user's system."""

import json
import re
from pathlib import Path

from ncslab.errors import InputError
from ncslab.io.documents.systems import SCHEMA
from ncslab.io.files import write_text
from ncslab.workflow.shipped import SHIPPED

_SYSTEM = "params/my_system.yaml"


def make_study(folder: Path) -> Path:
    """Write the study's files, none over another. Return the path of its system file."""
    files = {folder / _SYSTEM: Path(__file__).with_name("my_system.yaml").read_text("utf-8")}
    files[folder / SCHEMA.name] = SCHEMA.read_text("utf-8")  # in params/ it would pass for a system
    for source in sorted((SHIPPED / "notebooks").glob("*.ipynb")):
        if source.stem[0].isdigit() or source.stem == "explorer":
            files[folder / "notebooks" / source.name] = pointed(source, f"../{_SYSTEM}")
    taken = [path for path in files if path.exists() or path.is_symlink()]
    if taken:
        raise InputError(f"{taken[0]}: exists already, so nothing was written; name a new folder")
    for path, text in files.items():
        write_text(path, text)
    return folder / _SYSTEM


def pointed(notebook: Path, system_file: str | None) -> str:
    """Return the text of the notebook, with another default for its `system_file`."""
    document = json.loads(notebook.read_text("utf-8"))
    for cell in document["cells"]:
        if "parameters" in cell["metadata"].get("tags", ()):
            line = f"system_file = {system_file!r}"
            source = re.sub(
                "(?m)^system_file = .*", line.replace("\\", r"\\"), "".join(cell["source"])
            )
            cell["source"] = source.splitlines(keepends=True)
    return json.dumps(document, indent=1, ensure_ascii=False) + "\n"
