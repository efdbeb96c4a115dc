"""Headless Chromium and Firefox with no network, and ways to use a report in them."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
GECKODRIVER = shutil.which("geckodriver")
WINDOW = 1100


@contextmanager
def firefox(profile):
    if not (FIREFOX and GECKODRIVER):
        pytest.skip("Firefox or geckodriver is absent")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.FirefoxOptions()
    options.binary_location = FIREFOX
    options.enable_bidi = True  # which alone reports a script's errors
    options.add_argument("--headless")
    options.set_preference("network.dns.disabled", True)
    service = webdriver.FirefoxService(GECKODRIVER, service_args=["--profile-root", str(profile)])
    with webdriver.Firefox(options, service) as driver:
        driver.set_window_size(WINDOW, 900)
        errors = []
        driver.script.add_javascript_error_handler(lambda entry: errors.append(str(entry)))
        yield Page(driver, errors.copy)


@contextmanager
def chromium(profile):
    if not (CHROMIUM and DRIVER):
        pytest.skip("Chromium or its driver is absent")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in (
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--window-size={WINDOW},900",
        f"--user-data-dir={profile}",
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
        driver.set_network_conditions(offline=True, latency=0, throughput=0)
        yield Page(driver, lambda: [entry["message"] for entry in driver.get_log("browser")])


class Page:
    def __init__(self, driver, errors):
        self.driver = driver
        self.errors = errors

    def open(self, path="out/figures/report.html"):
        """A copy with no figures beside it, as when it has been mailed."""
        self.driver.get(Path(shutil.copy(path, "alone.html")).resolve().as_uri())
        self.settle()

    def settle(self):
        from selenium.webdriver.support.wait import WebDriverWait

        def idle(_):
            assert self.errors() == []
            return not self.all("[aria-busy=true]")

        WebDriverWait(self.driver, 60, 0.05).until(idle)

    def all(self, selector):
        return self.driver.find_elements("css selector", selector)

    def one(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        return [element.text for element in self.all(selector)]

    def choose(self, selector, text):
        from selenium.webdriver.support.select import Select

        Select(self.one(selector)).select_by_visible_text(text)
        self.settle()

    def type(self, selector, text):
        from selenium.webdriver import Keys

        field = self.one(selector)
        field.send_keys(Keys.CONTROL, "a")
        field.send_keys(str(text), Keys.TAB)

    def jump(self, row, by_keyboard=False):
        """Choose a row of those that lead to the viewer."""
        from selenium.webdriver import Keys

        element = self.all("tr[data-jump]")[row]
        if by_keyboard:
            element.send_keys(Keys.ENTER)
        else:
            element.find_element("css selector", "td:last-child").click()
        self.settle()

    def point(self, selector, across, down, click=False):
        """Move the pointer to these shares of an element's width and height."""
        from selenium.webdriver import ActionChains

        element = self.one(selector)
        self.driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
        x, y = (across - 0.5) * element.size["width"], (down - 0.5) * element.size["height"]
        actions = ActionChains(self.driver, 0).move_to_element_with_offset(
            element, round(x), round(y)
        )
        (actions.click() if click else actions).perform()

    def readout(self):
        return dict(zip(self.texts("#readout dt"), self.texts("#readout dd"), strict=True))

    def coloured(self, selector):
        """How many pixels of a canvas are red or blue, so neither grey nor the green cross."""
        return self.driver.execute_script(
            """const canvas = arguments[0], copy = new OffscreenCanvas(canvas.width, canvas.height);
            const context = copy.getContext("2d");
            context.drawImage(canvas, 0, 0);
            const { data } = context.getImageData(0, 0, canvas.width, canvas.height);
            let count = 0;
            for (let at = 0; at < data.length; at += 4)
                count += Math.max(data[at], data[at + 2]) > data[at + 1] + 10;
            return count;""",
            self.one(selector),
        )

    def overflowing(self):
        """The page and the tables that are wider than their room."""
        return self.driver.execute_script(
            """return [document.documentElement, ...document.querySelectorAll(".scroll")]
                .filter((each) => each.scrollWidth > each.clientWidth)
                .map((each) => each.textContent.slice(0, 80));"""
        )
