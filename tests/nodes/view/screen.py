"""The page in Chromium, as an operator sees it."""

import io
import re

import numpy as np
from matplotlib.image import imread

from tests.nodes.harness import PATIENCE

DESKTOP = {"viewport": {"width": 1200, "height": 700}}
PHONE = {
    "viewport": {"width": 360, "height": 780},
    "device_scale_factor": 2,
    "is_mobile": True,
    "has_touch": True,
}
PIXELS = """(chart, [x, y]) => [...chart.getContext("2d").getImageData(
    x * devicePixelRatio - 2, y * devicePixelRatio - 2, 5, 5).data]"""


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", text)]


class Screen:
    """An open page. While it waits, `node` works."""

    def __init__(self, page, node, home):
        self.home = home
        self.page, self.node, self.chart = page, node, page.locator("#chart")
        self.requests, self.problems = [], []
        page.set_default_timeout(1000 * PATIENCE)
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("pageerror", lambda error: self.problems.append(error))
        page.goto(home)

    def text(self, name):
        """Return what an element shows once the page is drawn: nothing if it is hidden."""
        self.settle()
        element = self.page.locator(f"#{name}")
        return element.inner_text() if element.is_visible() else ""

    def shows(self, name, text):
        self.node.wait(lambda: text in self.text(name))

    def settle(self):
        self.page.evaluate("new Promise(requestAnimationFrame)")

    def box(self, name):
        return self.page.locator(f"#{name}").bounding_box()

    def point(self, x=0.5, y=0.5):
        """Return the page's pixel at some shares of the map's width and height."""
        box = self.box("chart")
        return round(box["x"] + x * box["width"]), round(box["y"] + y * box["height"])

    def hover(self, point):
        """Return east and north under the cursor."""
        self.page.mouse.move(*point)
        return numbers(self.text("readout-local"))

    def metres_per_pixel(self):
        length = self.text("scale-length")
        return numbers(length)[0] * (1000 if "km" in length else 1) / self.box("scale-bar")["width"]

    def colours_at(self, place):
        """Return the RGBA pixels around a place, which is found by the readout and scale bar."""
        centre, box = self.point(), self.box("chart")
        shift = np.subtract(place, self.hover(centre)) * [1, -1] / self.metres_per_pixel()
        spot = np.round(centre + shift - [box["x"], box["y"]]).tolist()
        return np.reshape(self.chart.evaluate(PIXELS, spot), (-1, 4))

    def overflows(self):
        width = self.page.evaluate("document.documentElement.scrollWidth")
        return width > self.page.viewport_size["width"]

    def is_in_view(self, selector):
        """Return whether all of an element is on the screen, and none of it under the header."""
        self.settle()
        box, size = self.page.locator(selector).bounding_box(), self.page.viewport_size
        top, bottom = self.box("header")["height"], size["height"]
        is_within = box["x"] >= 0 and box["x"] + box["width"] <= size["width"] + 1
        return is_within and top - 1 <= box["y"] < box["y"] + box["height"] <= bottom + 1

    def seen_at(self, point):
        """Return the red, green and blue that the screen shows at a pixel, from 0 to 255."""
        clip = {"x": point[0], "y": point[1], "width": 1, "height": 1}
        return 255 * imread(io.BytesIO(self.page.screenshot(clip=clip)))[0, 0, :3]

    def touch(self, *moments):
        """Put fingers on the points of the first moment, move them through the rest, and lift."""
        session = self.page.context.new_cdp_session(self.page)
        kinds = ["touchStart", *["touchMove"] * (len(moments) - 1), "touchEnd"]
        for kind, points in zip(kinds, [*moments, []], strict=True):
            fingers = [{"x": x, "y": y} for x, y in points]
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
