"""Lays a page out in Chromium, and finds the text that a reader could not see whole."""

import html
import json
import re
import shutil
import subprocess

import pytest

# The page allows no script, so this one measures it from outside, in a frame of the width under test.
_MEASURE = r"""
const page = document.querySelector("iframe").contentDocument, width = page.documentElement.clientWidth;
const walker = page.createTreeWalker(page.body, NodeFilter.SHOW_TEXT), faults = [], boxes = [];
while (walker.nextNode()) {
  const node = walker.currentNode, isFigure = node.parentElement.closest(".n, dd, .chart span");
  for (const found of node.data.matchAll(/-?\$?\d[\d,.]*/g)) {
    const range = page.createRange();
    range.setStart(node, found.index);
    range.setEnd(node, found.index + found[0].length);
    const box = range.getBoundingClientRect();
    if (!box.width) continue;
    let [left, right] = [0, width];
    for (let each = node.parentElement; each; each = each.parentElement) {
      if (page.defaultView.getComputedStyle(each).overflowX === "visible") continue;
      left = Math.max(left, each.getBoundingClientRect().left);
      right = Math.min(right, each.getBoundingClientRect().right);
    }
    if (box.left < left - 0.5 || box.right > right + 0.5) faults.push("clipped: " + found[0]);
    if (!isFigure) continue;
    if (range.getClientRects().length > 1) faults.push("split: " + found[0]);
    const overlaps = (other) => Math.min(box.right, other.right) - Math.max(box.left, other.left) > 1
      && Math.min(box.bottom, other.bottom) - Math.max(box.top, other.top) > 3;
    if (boxes.some(overlaps)) faults.push("overlapped: " + found[0]);
    boxes.push(box);
  }
}
if (page.documentElement.scrollWidth > width) faults.push("the page scrolls sideways");
document.body.textContent = JSON.stringify({faults, figures: boxes.length});
"""


def layout_of(page, width, folder):
    """Returns the faults, and how many figures were measured."""
    chromium = next(filter(None, map(shutil.which, ("chromium", "google-chrome", "chromium-browser"))), None)
    if chromium is None:
        pytest.skip("Install Chromium to test the pages.")
    frame = (
        f'<iframe style="width: {width}px; height: 800px; border: 0" srcdoc="{html.escape(page)}"></iframe>'
    )
    outer = folder / f"frame-{width}.html"
    outer.write_text(
        f'<meta charset="utf-8">{frame}<script>onload = () => {{ {_MEASURE} }}</script>', "utf-8"
    )
    offline = [
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--no-proxy-server",
    ]
    # Chromium's own sandbox cannot start as root, and the page is one that the test has just made.
    command = [
        chromium,
        "--headless",
        "--no-sandbox",
        f"--user-data-dir={folder}/profile",
        *offline,
        "--dump-dom",
    ]
    shown = subprocess.run(
        [*command, outer.as_uri()], capture_output=True, text=True, timeout=180, check=True
    )
    result = json.loads(html.unescape(re.search(r"<body>(.*)</body>", shown.stdout, re.DOTALL)[1]))
    return result["faults"], result["figures"]
