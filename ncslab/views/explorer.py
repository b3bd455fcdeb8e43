"""The explorer's controls.

All work runs inside the callbacks, and the verdict is cleared before any that may be slow, so what
is on screen always belongs to the controls' present values.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import ipywidgets as widgets

from ncslab import limits
from ncslab.errors import InputError
from ncslab.io.files import write_text
from ncslab.io.results import result_lines
from ncslab.io.systems import system_text
from ncslab.model.result import Result
from ncslab.model.system import System
from ncslab.progress import heard_by
from ncslab.studies.exploration import METHODS, Exploration, Setting
from ncslab.views.dashboard import LOSSES, dashboard
from ncslab.views.pages import render
from ncslab.views.tables import network_line


class Explorer(widgets.VBox):
    """Sliders for N, M and ℓ over one system. `result` is the design on screen, if there is one."""

    def __init__(self, system: System) -> None:
        self._exploration = Exploration(system)
        self.result: Result | None = None
        most = self._exploration.most_plants
        self._sliders = [
            _slider("N plants", len(system.plants), 1, most),
            _slider(
                "M channels",
                system.channels,
                1,
                max(20, min(2 * system.channels, most), system.channels),
            ),
            _slider(
                "ℓ losses",
                system.losses.in_a_row,
                0,
                min(max(24, 2 * system.losses.in_a_row), limits.LOSSES),
            ),
        ]
        self._method = widgets.Dropdown(options=METHODS, description="method", **_narrow(210, 55))
        self._losses = widgets.Dropdown(
            options=LOSSES, value="random", description="losses", **_narrow(175, 50)
        )
        self._seed = widgets.BoundedIntText(
            0, min=0, max=10**9, description="seed", **_narrow(120, 40)
        )
        self._run = widgets.Button(
            description="Run search", tooltip="Run tight, or the paper's grid"
        )
        self._save = widgets.Button(
            description="Save design", tooltip="Write a system and a result file"
        )
        self._verdict = widgets.HTML()
        self._note = widgets.HTML()
        self._image = widgets.Image(format="png", layout={"width": "100%", "max_width": "1140px"})
        self._verdict.add_class("ncslab-verdict")
        self._image.add_class("ncslab-figures")
        self._controls = [*self._sliders, self._method, self._losses, self._seed]
        choices = [self._method, self._losses, self._seed, self._run, self._save]
        wrapping = {"flex_flow": "row wrap"}
        rows = [widgets.HBox(row, layout=wrapping) for row in (self._sliders, choices)]
        room = {"min_height": "88px", "max_width": "1140px"}  # so that the figures stay put
        super().__init__(
            [*rows, widgets.VBox([self._verdict, self._note], layout=room), self._image]
        )

        for control in (*self._sliders, self._method):
            control.observe(lambda _: self._update(), "value")
        for control in (self._losses, self._seed):
            control.observe(lambda _: self._draw(), "value")
        self._run.on_click(lambda _: self._search())
        self._save.on_click(lambda _: self._store())
        self._update()

    @property
    def _setting(self) -> Setting:
        N, M, ell = (slider.value for slider in self._sliders)
        return Setting(N, M, ell, self._method.value)

    def _say(self, verdict: str, title: str, reason: str) -> None:
        self._verdict.value = render("verdict.html", verdict=verdict, title=title, reason=reason)

    def _remark(self, text: str) -> None:
        self._note.value = render("verdict.html", verdict="", title="", reason=text)

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Take the old verdict away, show progress, and turn a refusal into a message."""
        self.result = None
        self._say("", "", "Working …")
        try:
            with heard_by(lambda line: self._say("", "", f"Working … {line}")):
                yield
        except InputError as error:
            self._say("no verdict", "", str(error))
        except KeyboardInterrupt:
            self._say("no verdict", "", "The work was interrupted.")

    def _update(self, slow: bool = False) -> None:
        setting, own = self._setting, len(self._exploration.base.plants)
        system = self._exploration.system(setting)
        with self._working():
            if slow:
                self._exploration.slow(setting)
            self.result = self._exploration.quick(setting)
            if self.result is None:
                waiting = f"The method {setting.method} is slow here: press Run search."
                self._say("no verdict yet", network_line(system), waiting)
            else:
                hint = " Run search tries the method tight, which may do better."
                hint *= self.result.verdict != "certified" and setting.method in METHODS[:2]
                self._say(self.result.verdict, network_line(system), self.result.reason + hint)
        certified = self.result is not None and self.result.verdict == "certified"
        quick = setting.method in METHODS[:2]
        self._run.disabled = certified if quick else setting in self._exploration.searched
        self._run.button_style = "" if certified or self._run.disabled else "primary"
        self._save.disabled = self.result is None
        added = f"The system has {own} plants; those with ~ in their names are seeded variations."
        self._remark(added if setting.plants > own else "")
        self._draw()

    def _draw(self) -> None:
        try:
            choices = self._losses.value, self._seed.value
            self._image.value = dashboard(self._exploration, self._setting, self.result, *choices)
        except InputError as error:
            self._image.value = b""
            self._remark(f"No figures: {error}")

    def _search(self) -> None:
        if self.result is not None and self._method.value in METHODS[:2]:
            self._method.value = "tight"
        for control in (*self._controls, self._run, self._save):
            control.disabled = True
        try:
            self._update(slow=True)
        finally:
            for control in self._controls:
                control.disabled = False

    def _store(self) -> None:
        """Write the design under a name that is still free."""
        if self.result is None:
            return
        N, M, ell, _ = self._setting
        for number in count(1):
            stem = f"design_N{N}_M{M}_l{ell}" + (f"_{number}" if number > 1 else "")
            system, result = Path(f"{stem}.yaml"), Path(f"{stem}.result.json")
            if not system.exists() and not result.exists():
                break
        designed = (
            self.result.system if self.result.schedule else self._exploration.system(self._setting)
        )
        try:
            write_text(system, system_text(designed))
            write_text(result, "".join(result_lines(self.result)))
        except InputError as error:
            self._remark(str(error))
        else:
            self._remark(f"Saved {system} and {result} in {Path.cwd()}.")


def _narrow(width: int, label: int) -> dict[str, dict[str, str]]:
    return {"layout": {"width": f"{width}px"}, "style": {"description_width": f"{label}px"}}


def _slider(description: str, value: int, least: int, most: int) -> widgets.IntSlider:
    slider = widgets.IntSlider(value, least, most, description=description, **_narrow(340, 80))
    slider.add_class(f"ncslab-{description.split()[1]}")
    return slider
