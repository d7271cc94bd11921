"""What a scan printed and logged."""

import json


class Scanned:
    def __init__(self, done, log):
        self.text, self.errors, self.status = done.stdout, done.stderr, done.returncode
        self.records = [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []

    def of(self, kind):
        return [record for record in self.records if record["kind"] == kind]

    def one(self, rule, place):
        (found,) = [record for record in self.of("finding") if (record["rule"], name(record)) == (rule, place)]
        return found

    @property
    def warnings(self):
        return {(record["rule"], name(record)) for record in self.of("finding") if record["severity"] != "info"}


def name(record):
    return ".".join(record[key] for key in ("relation", "field") if key in record)
