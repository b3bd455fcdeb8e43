"""The explorer's widget, which keeps the screen and the search in step.

A move only clears the screen and starts work in the background. That work may write to the screen
while it holds the lock and has not been cancelled, and a move or a stop cancels under the same
lock. So what is on screen always belongs to the controls' present values.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import ipywidgets as widgets

from ncslab.errors import InputError
from ncslab.io.documents.results import result_lines
from ncslab.io.documents.systems import system_text
from ncslab.io.files import write_text
from ncslab.model.result import Result
from ncslab.model.system import System
from ncslab.model.variants import has_gains
from ncslab.reasons.phrases import listed
from ncslab.runtime.budget import Cancelled
from ncslab.runtime.kernel import stop_with_cell
from ncslab.runtime.progress import heard_by, stage
from ncslab.runtime.workers import workers
from ncslab.studies.exploration import NEW_GAINS, BrokenGains, Exploration, Scene, Setting
from ncslab.views.background import Lane
from ncslab.views.controls import Controls, button, set_visible
from ncslab.views.dashboard import BLANK, dashboard, plant_line
from ncslab.views.pages import render
from ncslab.views.tables import network_line

# Seconds for which figures without a verdict are held back. Fewer slow the search down by drawing
# what is soon replaced, and more leave the screen empty.
_HOLD_BACK = 2.5
_WIDTH = "1140px"


class Explorer(widgets.VBox):
    """Sliders for N, M and ℓ over one system, with a search that follows them."""

    def __init__(self, system: System) -> None:
        self._exploration = Exploration(system)
        self._lock = threading.Condition()
        self._searching, self._drawing = Lane(), Lane()
        self._scene: Scene | None = None
        self._awaiting_verdict = self._search_runs = False
        self._drawing_runs = self._drawing_wanted = self._picture_is_current = False
        self._stopped = self._stopped_unseen = self._closed = False
        self._progress = self._saved = self._problem = self._early_end = ""
        self._stop = button("Stop", "End the work in the background", self.stop)
        self._save = button("Save design", "Write a system and a result file", self._store)
        self._controls = Controls(system, self._exploration.most_plants)
        self._controls.observe(setting=self._move, view=lambda: self._redraw(afresh=True))
        super().__init__([*self._controls.rows(self._stop, self._save), *self._displays()])
        self.add_class("ncslab-explorer")
        self._view_count = 0  # any number here makes the browser count the views
        self.observe(self._follow_views, "_view_count")
        stop_with_cell(self)
        self._move()

    def _displays(self) -> list[widgets.Widget]:
        self._verdict, self._note = widgets.HTML(), widgets.HTML()
        self._image = widgets.Image(format="png", layout={"width": "100%", "max_width": _WIDTH})
        self._verdict.add_class("ncslab-verdict")
        self._note.add_class("ncslab-note")
        self._image.add_class("ncslab-figures")
        self._resume = button("Resume", "Go on with the search", self._move)
        self._redesign = button(
            "Design new gains", "Replace the given gains in this explorer", self._use_new_gains
        )
        self._resume.button_style = self._redesign.button_style = "primary"
        words = widgets.VBox([self._verdict, self._note], layout={"flex": "0 1 auto"})
        offers = widgets.VBox([self._resume, self._redesign], layout={"flex": "none"})
        room = {"min_height": "88px", "max_width": _WIDTH}  # so that the figures stay put
        return [widgets.HBox([words, offers], layout=room), self._image]

    @property
    def result(self) -> Result | None:
        """The design for the present values. Reading it waits while the verdict is searched for.

        It is None if there is no verdict, as when the explorer was stopped before it had one.
        """
        with self._lock:
            self._lock.wait_for(lambda: not self._awaiting_verdict)
            return self._scene.result if self._scene else None

    def stop(self) -> None:
        """End the work in the background. A move of a control, or Resume, starts it again."""
        with self._lock:
            if not (self._search_runs or self._drawing_runs):
                return
            self._searching.cancel()
            self._drawing.cancel()
            self._search_runs = self._drawing_runs = False
            self._stopped = True
            if self._awaiting_verdict:
                self._give_no_verdict("stopped", "The search was stopped before it had a verdict.")
            elif not self._picture_is_current:
                self._image.value = BLANK
            self._update_status()

    def close(self) -> None:
        """End the work in the background for good, and remove the widget."""
        if hasattr(self, "_image"):  # ipywidgets also closes a widget that was never completed
            with self._lock:
                self._closed = True
                self.stop()
        super().close()

    def _follow_views(self, change: Any) -> None:
        """Stop when the last view of the widget is removed, and go on if it is shown again."""
        with self._lock:
            if change.old and not change.new and not self._stopped:
                self.stop()
                self._stopped_unseen = self._stopped
            elif change.new and self._stopped_unseen:
                self._move()

    def _use_new_gains(self) -> None:
        self._controls.method.value = NEW_GAINS

    def _move(self) -> None:
        with self._lock:
            if self._closed:
                return
            setting = self._controls.setting
            self._searching.start(lambda stop: self._search(setting, stop))
            self._awaiting_verdict = self._search_runs = True
            self._stopped = self._stopped_unseen = False
            self._scene, self._saved, self._progress = None, "", ""
            self._early_end = ""
            self._save.disabled = True
            set_visible(self._redesign, False)
            self._say("searching", "")
            self._redraw(afresh=True)

    @contextmanager
    def _screen(self, stop: threading.Event) -> Iterator[None]:
        with self._lock:
            if stop.is_set():
                raise Cancelled
            yield

    def _say(self, verdict: str, reason: str) -> None:
        setting = self._controls.setting
        losses = "each plant's own ℓ" if setting.given_losses else f"ℓ = {setting.max_losses:,}"
        title = f"N = {setting.plants:,}, M = {setting.channels:,}, {losses}"
        if self._scene:
            title = network_line(self._scene.system)
        self._verdict.value = render("verdict.html", verdict=verdict, title=title, reason=reason)

    def _update_status(self) -> None:
        """Bring the note under the verdict, and the buttons Stop and Resume, up to date."""
        scene, parts = self._scene, [self._saved, self._early_end, self._problem]
        picked = self._controls.plant.value
        if scene and scene.settled and scene.result and picked in scene.system.names:
            parts.append(plant_line(scene.result, picked))
        if scene and (names := self._exploration.replaced_controllers(scene.system)):
            parts.append(f"A new gain replaces the unstable controller of {listed(names)}.")
        if self._controls.setting.plants > len(self._exploration.base.plants):
            parts.append("The plants with ~ in their names are seeded variations of your own.")
        text = " ".join(part for part in [*parts, self._activity()] if part)
        self._note.value = render("verdict.html", verdict="", title="", reason=text)
        self._stop.disabled = not (self._search_runs or self._drawing_runs)
        set_visible(self._resume, self._stopped)

    def _activity(self) -> str:
        if self._stopped:
            holds = "Stopped. The verdict holds for these values. " if self._scene else ""
            return f"{holds}Press Resume or move a slider to go on."
        if not self._search_runs:
            return ""
        if self._scene is None or not self._scene.settled:
            return f"Searching for a schedule … {self._progress}"
        if not self._scene.final:
            return f"Looking for a better design … {self._progress}"
        return "Trying other M and ℓ for the map …"

    def _search(self, setting: Setting, stop: threading.Event) -> None:
        def report(line: str) -> None:
            with self._screen(stop):
                self._progress = line
                self._update_status()

        problem = None
        try:
            # The note says what the search is doing, so its outermost stage needs no label.
            with heard_by(report), workers(None), stage(""):
                for scene in self._exploration.scenes(setting):
                    with self._screen(stop):
                        self._show(scene)
        except BaseException as error:  # a solver's panic too: `result` must not wait for ever
            problem = error
        with self._screen(stop):
            self._search_runs = False
            if self._awaiting_verdict:
                self._give_no_verdict("no verdict", _explained(problem))
                set_visible(self._redesign, isinstance(problem, BrokenGains))
            elif problem:
                self._early_end = f"The further search ended early. {_explained(problem)}"
            self._update_status()

    def _give_no_verdict(self, badge: str, reason: str) -> None:
        self._scene = None
        self._say(badge, reason)
        self._redraw(afresh=True)
        self._release_result()

    def _release_result(self) -> None:
        self._awaiting_verdict = False
        self._lock.notify_all()

    def _show(self, scene: Scene) -> None:
        before, self._scene, self._progress = self._scene, scene, ""
        self._controls.list_plants(scene.system.names)
        result = scene.result
        if result and scene.settled:
            may_help = any(map(has_gains, scene.system.plants)) and result.verdict != "certified"
            set_visible(self._redesign, may_help)
            blame = self._other_loop() if may_help else ""
            self._say(result.verdict, f"{result.reason} {blame}".strip())
        else:
            quick = f"The quick method gave no proof. {result.reason}" if result else ""
            blame = self._other_loop()
            set_visible(self._redesign, bool(blame))
            self._say("searching", f"{quick} {blame}".strip())
        self._redraw(afresh=before is None or before.result is not result or not before.settled)
        if scene.settled:
            self._save.disabled = False
            self._release_result()

    def _other_loop(self) -> str:
        """Say so if the controls have changed a loop from the one that its gain was given for."""
        setting = self._controls.setting
        given = self._exploration.base.plants[: setting.plants]
        closed = [plant for plant in given if has_gains(plant)]
        changed = []
        if any(setting.delay not in (None, plant.delay) for plant in closed):
            changed.append("delay")
        if any(setting.actuator not in (None, plant.actuator) for plant in closed):
            changed.append("actuator")
        if not changed or setting.method == NEW_GAINS:
            return ""
        return f"The gains were given for another {listed(changed)}, so new ones may help."

    def _redraw(self, afresh: bool) -> None:
        """Unless `afresh`, only the map has changed, and a picture under way is still wanted."""
        with self._lock:
            if afresh:
                self._drawing.cancel()
                self._drawing_runs = self._picture_is_current = False
                self._problem = ""
            self._drawing_wanted = True
            if self._scene is None:
                self._image.value = BLANK
            elif not (self._drawing_runs or self._closed):
                self._drawing_runs = True
                self._drawing.start(self._draw)
            self._update_status()

    def _draw(self, stop: threading.Event) -> None:
        while True:
            with self._screen(stop):
                scene = self._scene
                if scene is None or not self._drawing_wanted:
                    self._drawing_runs = False
                    self._update_status()
                    return
                self._drawing_wanted = False
                picked, losses, seed = self._controls.view
            if not scene.settled and stop.wait(_HOLD_BACK):
                return
            try:
                picture, problem = dashboard(scene, picked, losses, seed), ""
            except Exception as error:  # nobody would see the traceback of a thread
                picture, problem = BLANK, f"There are no figures. {_explained(error)}"
            with self._screen(stop):
                self._image.value, self._problem = picture, problem
                self._picture_is_current = True

    def _store(self) -> None:
        """Write the design under a name that is still free."""
        scene = self._scene
        if scene is None or scene.result is None:
            return
        N, M, ell = len(scene.system.plants), scene.system.channels, scene.system.max_losses
        losses = "" if ell is None else f"_l{ell}"
        for number in count(1):
            stem = f"design_N{N}_M{M}{losses}" + (f"_{number}" if number > 1 else "")
            system, result = Path(f"{stem}.yaml"), Path(f"{stem}.result.json")
            if not system.exists() and not result.exists():
                break
        try:
            write_text(
                system, system_text(scene.result.system if scene.result.schedule else scene.system)
            )
            write_text(result, "".join(result_lines(scene.result)))
            self._saved = f"Saved {system} and {result} in {Path.cwd()}."
        except InputError as error:
            self._saved = str(error)
        with self._lock:
            self._update_status()


def _explained(error: BaseException | None) -> str:
    if isinstance(error, InputError):
        return str(error)
    return f"ncslab itself failed with {error!r}, which says nothing about your system."
