"""What a report says, without a browser."""

import re
from html import unescape
from pathlib import Path

from tests.helpers import cli


def render(*arguments, folder="out", code=0):
    """Quickly, and return what it printed."""
    return cli("render", folder, "--dpi", 40, *arguments, code=code)


def report_text(folder="out"):
    html = Path(folder, "figures/report.html").read_text("utf-8")
    body = html[html.index("<body>") : html.index("<script")]
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", re.sub("</?code>", "", body))).split())
