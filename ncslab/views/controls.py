"""The explorer's sliders, menus and buttons."""

from collections.abc import Callable
from typing import Any

import ipywidgets as widgets

from ncslab.model.loop import ACTUATORS
from ncslab.model.system import System
from ncslab.runtime import largest
from ncslab.studies.exploration import METHODS, Setting, least_delay
from ncslab.views.dashboard import LOSSES

_NO_CHOICE = ""  # a menu whose value is None shows a blank in place of its label
_AS_GIVEN, _ALL = ("as given", _NO_CHOICE), ("all", _NO_CHOICE)
_LISTED = 200  # plants that can be picked out; more make the menu slow to open


class Controls:
    """Some controls make the `setting`, which decides the verdict. The rest choose the `view`."""

    def __init__(self, system: System, most_plants: int) -> None:
        M = system.channels
        ell = system.losses.in_a_row if system.max_losses is None else system.max_losses
        self._opening_losses = ell
        self.plants = _slider("N plants", len(system.plants), 1, most_plants)
        self.channels = _slider("M channels", M, 1, max(20, min(2 * M, most_plants), M))
        self.max_losses = _slider("ℓ losses", ell, 0, min(max(24, 2 * ell), largest.LOSSES))
        has_own = any(any(plant.own_losses) for plant in system.plants)
        self.given_losses = widgets.Checkbox(
            has_own, description="Keep each plant's own ℓ", indent=False, layout={"width": "auto"}
        )
        set_visible(self.given_losses, has_own)
        self.max_losses.observe(self._follow_slider, "value")
        self.given_losses.observe(self._follow_checkbox, "value")

        least = least_delay(system.plants[0])  # this plant is there for every N
        delays = [_AS_GIVEN, *((str(steps), steps) for steps in range(least, least + 11))]
        actuators = [_AS_GIVEN, *((name, name) for name in ACTUATORS)]
        self.method = _choice("method", METHODS, 200)
        self.delay = _choice("delay", delays, 130)
        self.actuator = _choice("actuator", actuators, 150)
        self.plant = _choice("plant", [_ALL], 140)
        self.losses = _choice("losses", LOSSES, 150)
        self.seed = widgets.BoundedIntText(0, min=0, max=10**9, **_labelled("seed", 95))
        self._sliders = [self.plants, self.channels, self.max_losses]
        self._of_loop = [self.method, self.delay, self.actuator]
        self._of_view = [self.plant, self.losses, self.seed]

    @property
    def setting(self) -> Setting:
        return Setting(
            plants=self.plants.value,
            channels=self.channels.value,
            max_losses=self.max_losses.value,
            method=self.method.value,
            delay=_chosen(self.delay),
            actuator=_chosen(self.actuator),
            given_losses=self.given_losses.value,
        )

    @property
    def view(self) -> tuple[str | None, str, int]:
        """The plant that is picked out, and the losses and the seed of the simulation."""
        return _chosen(self.plant), self.losses.value, self.seed.value

    def observe(self, setting: Callable[[], None], view: Callable[[], None]) -> None:
        """Call the one function when the setting changes, and the other when the view does."""
        for control in (*self._sliders, self.given_losses, *self._of_loop):
            control.observe(lambda _: setting(), "value")
        for control in self._of_view:
            control.observe(lambda _: view(), "value")

    def rows(self, stop: widgets.Button, save: widgets.Button) -> list[widgets.HBox]:
        upper = [*self._sliders, stop, self.given_losses]
        lower = [*self._of_loop, *self._of_view, save]
        return [widgets.HBox(row, layout={"flex_flow": "row wrap"}) for row in (upper, lower)]

    def list_plants(self, names: list[str]) -> None:
        """Offer these plants to be picked out, and keep the pick if it is among them."""
        names = names[:_LISTED]
        options = [_ALL, *((name, name) for name in names)]
        if options != list(self.plant.options):
            picked = self.plant.value
            self.plant.options = options
            self.plant.value = picked if picked in names else _NO_CHOICE

    def _follow_slider(self, change: Any) -> None:
        if change.new != self._opening_losses:
            self.given_losses.value = False

    def _follow_checkbox(self, change: Any) -> None:
        if change.new:
            self.max_losses.value = self._opening_losses


def _chosen(menu: widgets.Dropdown) -> Any:
    return None if menu.value == _NO_CHOICE else menu.value


def set_visible(widget: widgets.Widget, visible: bool) -> None:
    widget.layout.display = None if visible else "none"


def button(description: str, tooltip: str, action: Callable[[], None]) -> widgets.Button:
    made = widgets.Button(description=description, tooltip=tooltip, layout={"width": "auto"})
    made.on_click(lambda _: action())
    made.add_class(f"ncslab-{description.split()[0].lower()}")
    return made


def _labelled(description: str, width: int) -> dict[str, Any]:
    style = {"description_width": "initial"}
    return {"description": description, "layout": {"width": f"{width}px"}, "style": style}


def _choice(description: str, options: Any, width: int) -> widgets.Dropdown:
    choice = widgets.Dropdown(options=options, **_labelled(description, width))
    choice.index = 0
    choice.add_class(f"ncslab-{description}-choice")
    return choice


def _slider(description: str, value: int, least: int, most: int) -> widgets.IntSlider:
    slider = widgets.IntSlider(value, least, most, **_labelled(description, 305))
    slider.add_class(f"ncslab-{description.split()[1]}")
    return slider
