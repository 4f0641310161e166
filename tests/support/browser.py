"""Headless Chromium, which can reach nothing but loopback."""

import base64
import contextlib
import os
import shutil
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.common import exceptions
from selenium.webdriver import Keys

from harness.processes import wait_for

needs_chromium = pytest.mark.skipif(
    not (shutil.which("chromium") and shutil.which("chromedriver")),
    reason="needs chromium and chromium-driver",
)

# As in Safari 15, AbortSignal has no timeout. On a slow machine, a notice must not go, the daemon
# must not count as silent, and a tap must not become a long press.
_AT_START = """
delete AbortSignal.timeout;
const timer = setTimeout;
window.slowness = 20;
window.setTimeout = (work, ms, ...rest) => timer(work, ms >= 5000 ? slowness * ms : ms, ...rest);
addEventListener("contextmenu", (event) => event.preventDefault());
"""
_FIND = """
const [selector, text] = arguments;
const fits = (node) => !text || [node.innerText.trim(), node.ariaLabel].includes(text);
return [...document.querySelectorAll(selector)].find((n) => n.checkVisibility() && fits(n));
"""
_PLACE = """
const { left, top, width, height } = arguments[0].getBoundingClientRect();
return [left + arguments[1] * width, top + arguments[2] * height];
"""
_NOT_YET = (
    exceptions.StaleElementReferenceException,
    exceptions.ElementClickInterceptedException,
    exceptions.ElementNotInteractableException,
)


@contextlib.contextmanager
def chromium(width, height, waits_for_images=True):
    options = webdriver.ChromeOptions()
    options.page_load_strategy = "normal" if waits_for_images else "eager"
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync disable-dev-shm-usage no-proxy-server"
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with webdriver.Chrome(
        options, webdriver.ChromeService(shutil.which("chromedriver"))
    ) as browser:
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": width < 600})
        browser.execute_cdp_cmd("Emulation.setFocusEmulationEnabled", {"enabled": True})
        browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": _AT_START})
        browser.screen_width = width
        yield browser
        # No script has failed, no key was given twice, and the content policy is unbroken.
        log = [
            line["message"] for line in browser.get_log("browser") if line["source"] != "network"
        ]
        assert not log, log


class Page:
    """What a person does on the page. Each step waits until it can be done."""

    def __init__(self, browser, url):
        self.browser, self.run, self.send = browser, browser.execute_script, browser.execute_cdp_cmd
        browser.get(url)

    def one(self, selector, text=None):
        return wait_for(lambda: self.run(_FIND, selector, text), f"{selector} {text or ''}")

    def count(self, selector):
        return self.run("return document.querySelectorAll(arguments[0]).length", selector)

    def open(self, part):
        self.click(f"nav a[data-tab={part}]")
        self.one(f"#page-{part}")

    def click(self, selector, text=None, twice=False):
        """The second click lands wherever the first was, whatever is there by then."""

        def clicked():
            with contextlib.suppress(*_NOT_YET):
                node = self.one(selector, text)
                if node.is_enabled() and node.get_attribute("aria-disabled") != "true":
                    self.run("arguments[0].scrollIntoView({ block: 'center' })", node)
                    place = self.run(_PLACE, node, 0.5, 0.5)
                    node.click()
                    return place
            return None

        place = wait_for(clicked, f"a chance to click {selector} {text or ''}")
        for kind in ("mousePressed", "mouseReleased") * twice:
            self._mouse(kind, place, clickCount=2)

    def press(self, within, text, twice=False):
        self.click(f"{within} :is(button, a)", text, twice)

    def type(self, selector, *keys):
        self.one(selector).send_keys(Keys.CONTROL, "a", Keys.NULL, *keys)

    def choose(self, selector, value):
        """Give a list, a date or a time this value."""
        script = "const [node, value] = arguments; node.value = value;"
        script += "return node.value === value && node.dispatchEvent(new Event('change'))"
        wait_for(lambda: self.run(script, self.one(selector), value), f"{value} in {selector}")

    def places(self, selector, *points):
        """On the screen. ``points`` are shares of the element's width and height."""
        node = self.one(selector)
        self.run("arguments[0].scrollIntoView({ block: 'nearest' })", node)
        return [self.run(_PLACE, node, *point) for point in points]

    def drag(self, selector, start, end, shift=False):
        start, end = self.places(selector, start, end)
        for kind, place in (("mousePressed", start), ("mouseMoved", end), ("mouseReleased", end)):
            self._mouse(kind, place, clickCount=1, modifiers=8 * shift)

    def touch(self, selector, *fingers):
        """Each finger is a start and an end. They come down one after the other."""
        paths = [self.places(selector, *finger) for finger in fingers]

        def send(kind, share, count):
            points = [
                {"id": n, "x": x + share * (to_x - x), "y": y + share * (to_y - y)}
                for n, ((x, y), (to_x, to_y)) in enumerate(paths[:count])
            ]
            self.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

        for count in range(1, len(paths) + 1):
            send("touchStart", 0, count)
        for step in range(1, 7) if any(start != end for start, end in paths) else ():
            send("touchMove", step / 6, len(paths))
        send("touchEnd", 1, 0)

    def drop(self, selector, *paths):
        """Files or folders, as from the desktop."""
        ((x, y),) = self.places(selector, (0.5, 0.5))
        data = {"items": [], "files": list(map(str, paths)), "dragOperationsMask": 1}
        for kind in ("dragEnter", "dragOver", "drop"):
            self.send("Input.dispatchDragEvent", {"type": kind, "x": x, "y": y, "data": data})

    def has(self, selector, values):
        """Wait until these fields hold the values, or these elements the texts."""
        script = "return [...document.querySelectorAll(arguments[0])].map((node) =>"
        script += "node.matches('input, select') ? node.value : node.textContent)"
        wait_for(lambda: self.run(script, selector) == values, f"{values} in {selector}")

    def reads(self, selector, text):
        script = "return document.querySelector(arguments[0])?.textContent ?? ''"
        wait_for(lambda: text in self.run(script, selector), f"{text} in {selector}")

    def shows_pictures(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])]"
        script += ".map((image) => Object.assign(image, { loading: 'eager' }).naturalWidth)"
        wait_for(lambda: min(self.run(script, f"{selector} img"), default=0), "the pictures")

    def is_told(self, text):
        self.reads("#notice", text)

    def has_focus(self, selector):
        script = "return document.activeElement.matches(arguments[0])"
        wait_for(lambda: self.run(script, selector), f"the focus on {selector}")

    def fall_asleep(self):
        """As in a hidden tab, which gets no animation frames, it stops looking for news."""
        self.run(
            "window.awake = requestAnimationFrame;"
            "window.requestAnimationFrame = (next) => { window.missed = next; }"
        )
        wait_for(lambda: self.run("return 'missed' in window"))

    def wake(self):
        self.run("window.requestAnimationFrame = awake; missed(); delete window.missed")

    def picture(self, name):
        """Nothing may be wider than the screen. ``AMR2_SCREENSHOTS`` gets it, light and dark."""
        width = self.browser.screen_width
        assert self.run("return document.documentElement.scrollWidth") <= width
        folder = os.environ.get("AMR2_SCREENSHOTS")
        for scheme in ("dark", "light") if folder else ():
            wish = {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
            self.send("Emulation.setEmulatedMedia", wish)
            data = base64.b64decode(self.send("Page.captureScreenshot", {})["data"])
            Path(folder, f"{name}-{width}-{scheme}.png").write_bytes(data)

    def _mouse(self, kind, place, **more):
        event = {"type": kind, "x": place[0], "y": place[1], "button": "left"}
        self.send("Input.dispatchMouseEvent", event | more)


@contextlib.contextmanager
def page_at(url, width=1200, waits_for_images=True):
    with chromium(width, 800, waits_for_images) as browser:
        yield Page(browser, url)
