"""`fbaudit report`, and what it answers."""

import json

from .proxy import fbaudit


def text(*words):
    done = fbaudit("report", *words)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def report(*words):
    return json.loads(text("--format", "json", *words))


def status(*words):
    return fbaudit("report", *words).returncode


def pick(rows, *names):
    return [tuple(row.get(name) for name in names) for row in rows]
