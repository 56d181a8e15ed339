"""Makes docs/dashboard.png from `ecgmon demo`. Needs Playwright, and Chromium on the PATH."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).with_name("dashboard.png")
COMMAND = [Path(sys.executable).with_name("ecgmon"), "demo", "--no-browser", "--port", "0"]
FIRST_VT_MS = 240_000
SETTLE_MS = 1_500

chromium = shutil.which("chromium") or sys.exit("chromium is not on the PATH; install it")
with subprocess.Popen(COMMAND, stdout=subprocess.PIPE, text=True) as demo:
    try:
        link = re.search(r"http://\S+", demo.stdout.readline()) or sys.exit(
            "the demo did not start"
        )
        with sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=chromium).new_page(
                viewport={"width": 1600, "height": 900}
            )
            page.goto(link[0])
            page.keyboard.press("Space")  # lets the page sound, which takes its notice away
            page.wait_for_selector('#open-alerts [data-kind="vt"]', timeout=FIRST_VT_MS)
            page.wait_for_timeout(SETTLE_MS)
            page.screenshot(path=PICTURE, animations="disabled")  # alarms are caught lit
    finally:
        demo.terminate()
print(f"wrote {PICTURE}")
