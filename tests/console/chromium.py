import os
import shutil
from pathlib import Path

_NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome", "msedge")


def find_chromium(playwright):
    """The path of a browser to drive, or None."""
    own = playwright.chromium.executable_path
    places = [os.environ.get("KAIBEL_CHROMIUM"), *map(shutil.which, _NAMES)]
    return next(filter(None, [*places, Path(own).exists() and own]), None)
