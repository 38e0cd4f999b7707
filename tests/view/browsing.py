"""Headless Chromium, and a server in a thread."""

import os
import shutil
import threading
from contextlib import contextmanager

from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from foldtrack.view.catalog import Catalog
from foldtrack.view.server import address, build_server, listen

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
)


def start_chromium():
    """A browser, or None where Chromium or its driver is not on the PATH."""
    binary = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not binary or not driver:
        return None
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in (*FLAGS, *["--no-sandbox"] * as_root):
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def until(browser, condition):
    """Wait for a JavaScript expression to be true, and return it."""
    wait = WebDriverWait(browser, timeout=60, poll_frequency=0.02)
    return wait.until(lambda _: browser.execute_script(f"return {condition}"), condition)


def visit(browser, url, width=1366, height=768):
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get(url)
    until(browser, "'ready' in document.body.dataset")


@contextmanager
def serving(directory, port=0):
    server = build_server(Catalog([directory]))
    with listen(port) as listener:
        url = address(listener)
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()
