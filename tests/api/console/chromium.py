import os
import shutil
from pathlib import Path

_NAMES = (
    "chromium-headless-shell",  # takes a quarter less processor time
    *("chromium", "chromium-browser", "google-chrome", "chrome", "msedge"),
)


def find_chromium(playwright):
    """The path of a browser to drive, or None."""
    own = playwright.chromium.executable_path
    places = [os.environ.get("KAIBEL_CHROMIUM"), *map(shutil.which, _NAMES)]
    return next(filter(None, [*places, Path(own).exists() and own]), None)


def launch(playwright, path):
    # Only the last --disable-features counts, so Playwright's own, which keep the browser off the
    # network, are repeated. The address bar's hidden pages would double the tests' processor time.
    features = (
        "AimEnabled,AvoidUnnecessaryBeforeUnloadCheckSync,DestroyProfileOnBrowserClose,"
        "HttpsFirstBalancedModeAutoEnable,HttpsUpgrades,LensOverlay,MediaRouter,"
        "NetworkTimeServiceQuerying,OptimizationHints,PaintHolding,PreconnectToSearch,"
        "PreloadTopChromeWebUI,WebUIOmniboxAimPopup,WebUIOmniboxFullPopup,WebUIOmniboxPopup"
    )
    arguments = ["--disable-gpu", f"--disable-features={features}"]
    return playwright.chromium.launch(executable_path=path, args=arguments)
