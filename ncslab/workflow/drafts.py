"""A job works in a draft folder, and its files reach `results` only if they are still wanted."""

import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

_NOT_COPIED = ("logs", "chunks")


class Draft:
    """A hidden folder whose new files can be published into `folder`.

    A notebook reads the earlier stages from where it writes. So `with_copies`, the draft lies
    beside the folder and starts as a copy of it.
    """

    def __init__(self, folder: Path, with_copies: bool) -> None:
        self.folder = folder
        self.path = (folder.parent if with_copies else folder) / f".draft-{secrets.token_hex(6)}"
        self.path.mkdir(parents=True)
        self._mark = self.path / ".draft-mark"
        self._mark.touch()
        for item in folder.glob("[!.]*") if with_copies else ():
            with suppress(FileNotFoundError, shutil.Error):  # another stage is about to remake it
                if item.is_file():
                    shutil.copy2(item, self.path)
                elif item.name not in _NOT_COPIED:
                    shutil.copytree(item, self.path / item.name)
        self._copies = self._files()

    @property
    def whole(self) -> bool:
        """False once a later run has cleared the drafts away."""
        return self._mark.exists()

    def publish(self) -> None:
        """Make in the folder the changes that were made in the draft."""
        files = self._files()
        for path in self._copies.keys() - files.keys():
            (self.folder / path.relative_to(self.path)).unlink(missing_ok=True)
        for path, state in files.items():
            if self._copies.get(path) != state:
                target = self.folder / path.relative_to(self.path)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(path, target)

    def discard(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def _files(self) -> dict[Path, tuple[int, int]]:
        paths = [Path(root, name) for root, _, names in os.walk(self.path) for name in names]
        return {path: (path.lstat().st_ino, path.lstat().st_mtime_ns) for path in paths}
