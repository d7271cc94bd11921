"""The HTML report, in a real browser."""

import html
import json
import re
import subprocess

from harness import PATIENCE
from harness.logs import finding, peak, record, unaudited
from harness.proxy import fbaudit

HELPERS = """
const all = (selector) => [...document.querySelectorAll(selector)];
const title = (item) => item.querySelector("b").textContent;
const shown = () => all("main .item").filter((item) => item.checkVisibility()).map(title);
const choose = (name, value) => {
  const form = document.getElementById("filters");
  form.reset();
  form.elements[name].value = value;
  form.elements[name].dispatchEvent(new Event("input", { bubbles: true }));
  return shown();
};
"""
OFFLINE = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking", "--disable-component-update"]


def evaluate(path, expression, width=1200):
    """The value of a JavaScript expression on the page that reports `path`."""
    page = path.with_name("page.html")
    probe = f"<script>{HELPERS} document.body.dataset.answer = JSON.stringify({expression});</script>"
    page.write_text(fbaudit("report", path, "--format", "html").stdout + probe)
    flags = [
        "--headless",
        "--no-sandbox",
        *OFFLINE,
        f"--user-data-dir={path.parent}/profile",
        f"--window-size={width},900",
    ]
    done = subprocess.run(
        ["chromium", *flags, "--dump-dom", page], capture_output=True, text=True, timeout=3 * PATIENCE
    )
    answer = re.search(r'<body data-answer="([^"]*)"', done.stdout)
    assert answer, done.stderr
    return json.loads(html.unescape(answer[1]))


def test_bars_plots_and_filters(log):
    path = log(
        *(peak(2147483647 * (50 + day) // 100 + 1, day=day) for day in range(26)),
        finding("overflow-error", field="BIG", severity="critical", sql="update needle"),
        finding("lossy-read", field="PAY", database="hr", database_file="/hr.fdb"),
        unaudited(),
    )
    seen = evaluate(
        path,
        """{
          bar: all(".bar div")[0].offsetWidth / all(".bar")[0].offsetWidth,
          past: all(".past")[0].points.length,
          reaches: all(".ahead")[0].points[1].y == all(".limit")[0].points[1].y,
          whole: shown(),
          text: choose("text", "NEEDLE update"),
          rule: choose("rule", "lossy-read"),
          database: choose("database", "shop"),
          nothing: [choose("text", "no such thing"), all("#nothing, #not-audited").map((one) => one.checkVisibility())],
        }""",
    )
    assert abs(seen.pop("bar") - 0.75) < 0.01
    assert seen == {
        "past": 26,
        "reaches": True,
        "whole": ["shop: ORDERS.ID", "shop: RATES.BIG", "hr: RATES.PAY"],
        "text": ["shop: RATES.BIG"],
        "rule": ["hr: RATES.PAY"],
        "database": ["shop: ORDERS.ID", "shop: RATES.BIG"],
        "nothing": [[], [True, True]],
    }


def test_database_text_stays_text_and_fits_a_small_screen(log):
    evil = "\"'><img src=x onerror=document.title=1><!--" + "w" * 200
    fields = ["message", "relation", "field", "generator", "declared", "sql", "fingerprint", "user", "database", "fix"]
    names = dict.fromkeys(fields, evil)
    path = log(finding(**names), finding(evil, upstream=evil), peak(5, **names), record("gap", cause=evil, **names))
    seen = evaluate(
        path,
        """[all("img, [src], [href], [onerror]").length, document.title, all("#not-audited .case p")[0].textContent,
            document.documentElement.scrollWidth <= innerWidth]""",
        width=500,
    )
    assert seen == [0, "fbaudit report", evil, True]
