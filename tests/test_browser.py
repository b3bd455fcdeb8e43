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

from lab import CHROMIUM, explorer_page, type_into
from samples import PAPER

PIXELS = """image => {
    const canvas = document.createElement('canvas');
    [canvas.width, canvas.height] = [image.naturalWidth, image.naturalHeight];
    if (image.complete && image.naturalWidth) canvas.getContext('2d').drawImage(image, 0, 0);
    return canvas.toDataURL();
}"""


@pytest.mark.skipif(
    not CHROMIUM and not os.environ.get("NCSLAB_REQUIRE_BROWSER"),
    reason="no chromium on the PATH; install it to test the explorer in a browser",
)
def test_each_slider_changes_the_verdict_and_the_figures(tmp_path):
    assert CHROMIUM
    exploration = Exploration(PAPER)

    def pixels(png):
        return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"))

    def shows(page, verdict, N, M, ell):
        line = f"{verdict} N = {N}, M = {M}, ℓ = {ell}."
        expect(page.locator(".ncslab-verdict")).to_contain_text(line, timeout=60_000)
        expect(page.locator(".ncslab-verdict span").first).to_have_text(verdict)
        setting = Setting(N, M, ell, "optimal")
        right = pixels(dashboard(exploration, setting, exploration.quick(setting), "random", 0))
        for _ in range(200):
            uri = page.locator(".ncslab-figures").evaluate(PIXELS)
            seen = pixels(base64.b64decode(uri.partition(",")[2])) if len(uri) > 9 else None
            if np.array_equal(seen, right):
                return
            page.wait_for_timeout(200)
        pytest.fail(f"the figures are not those of {setting}")

    with explorer_page(tmp_path) as page:
        shows(page, "certified", 5, 2, 2)
        type_into(page, "losses", 11)
        shows(page, "uncertified", 5, 2, 11)
        page.locator(".ncslab-channels .noUi-handle").press("ArrowRight")
        shows(page, "certified", 5, 3, 11)
        page.locator(".ncslab-plants .noUi-handle").drag_to(
            page.locator(".ncslab-channels .widget-readout")
        )
        shows(page, "uncertified", 50, 3, 11)
