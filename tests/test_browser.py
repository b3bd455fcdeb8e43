"""The explorer in JupyterLab, driven by a real Chromium."""

import base64
import io
import os

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from ncslab.studies.exploration import Exploration, Setting
from ncslab.views.dashboard import dashboard

from lab import (
    CHROMIUM,
    busy_processes,
    explorer_page,
    kernel_in,
    run_cell,
    seconds_of_work_after,
    stoppers,
    type_into,
)
from samples import PAPER, ROOT

PIXELS = """image => {
    const canvas = document.createElement('canvas');
    [canvas.width, canvas.height] = [image.naturalWidth, image.naturalHeight];
    if (image.complete && image.naturalWidth) canvas.getContext('2d').drawImage(image, 0, 0);
    return canvas.toDataURL();
}"""
pytestmark = pytest.mark.skipif(
    not CHROMIUM and not os.environ.get("NCSLAB_REQUIRE_BROWSER"),
    reason="no chromium on the PATH; install it to test the explorer in a browser",
)


def says(page, verdict, N, M, ell):
    line = f"{verdict} N = {N}, M = {M}, ℓ = {ell}"
    expect(page.locator(".ncslab-verdict")).to_contain_text(line, timeout=120_000)
    expect(page.locator(".ncslab-verdict span").first).to_have_text(verdict, timeout=120_000)


def lower_row(png):
    """The schedule, states and inputs. The map above them depends on what has been proved."""
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"))[228:360]


@pytest.mark.slow
def test_a_quick_drag_ends_on_the_right_verdict_and_figures(tmp_path):
    def shows(page, verdict, *sliders):
        says(page, verdict, *sliders)
        scenes = Exploration(PAPER).scenes(Setting(*sliders, "optimal"))
        right = lower_row(dashboard(next(scenes), None, "random", 0))
        for _ in range(200):
            uri = page.locator(".ncslab-figures").evaluate(PIXELS)
            if len(uri) > 9 and np.array_equal(
                lower_row(base64.b64decode(uri.partition(",")[2])), right
            ):
                return
            page.wait_for_timeout(200)
        pytest.fail(f"the figures are not those of {sliders}")

    with explorer_page(tmp_path) as page:
        says(page, "certified", 5, 2, 2)
        page.locator(".ncslab-method-choice select").select_option("optimal")
        for _ in range(10):
            page.locator(".ncslab-losses .noUi-handle").press("ArrowRight")
        shows(page, "uncertified", 5, 2, 12)
        page.locator(".ncslab-channels .noUi-handle").press("ArrowRight")
        shows(page, "certified", 5, 3, 12)
        page.locator(".ncslab-plants .noUi-handle").drag_to(
            page.locator(".ncslab-channels .widget-readout")
        )
        shows(page, "uncertified", 50, 3, 12)


@pytest.mark.slow
def test_the_published_fleet_is_certified_with_no_click_fits_the_window_and_stops(tmp_path):
    with explorer_page(tmp_path, ROOT / "params" / "published_fleet.yaml") as page:
        says(page, "certified", 8, 1, 2)
        box, figures = (
            page.locator(f".ncslab-{part}").bounding_box() for part in ("explorer", "figures")
        )
        assert box["y"] > 0 and figures["y"] + figures["height"] < 876  # above the status bar
        assert figures["x"] + figures["width"] <= 1440
        type_into(page, "losses", 9)
        type_into(page, "losses", 1)
        says(page, "certified", 8, 1, 1)

        kernel = kernel_in(tmp_path)
        for ell, (way, stop) in enumerate(stoppers(page).items(), 7):
            if page.locator(".ncslab-explorer").count():
                type_into(page, "losses", ell)  # which also resumes
            else:
                run_cell(
                    page, f"ncslab.explore(ncslab.load(system_file).replace(max_losses={ell}))"
                )
            says(page, "searching", 8, 1, ell)
            page.wait_for_timeout(2000)
            assert any(busy_processes(kernel) for _ in range(10))
            assert seconds_of_work_after(stop, kernel, quiet=1) < 2, way
            if way in ("Stop", "an interrupt"):
                says(page, "stopped", 8, 1, ell)
                expect(page.locator(".ncslab-resume")).to_be_visible()
