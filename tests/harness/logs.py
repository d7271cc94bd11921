"""Made-up audit logs, for what would take a real proxy months or a crash to write."""

import datetime
import json

START = datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC)
SHOP = {"upstream": "db:3050", "database": "shop", "database_file": "/data/shop.fdb"}


def record(kind, day=0, **fields):
    """A field that is None is left out."""
    time = (START + datetime.timedelta(days=day)).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    fields = {"v": 1, "time": time, "kind": kind, **SHOP, **fields}
    return {name: value for name, value in fields.items() if value is not None}


def finding(rule="rounded-on-write", **fields):
    usual = {
        "severity": "warning",
        "message": "RATES.R is NUMERIC(4,3): 7.2345 was stored as 7.235",
        "relation": "RATES",
        "field": "R",
        "declared": "NUMERIC(4,3)",
        "fix": "ALTER TABLE RATES ALTER R TYPE NUMERIC(9,4);",
        "outcome": "committed",
        "count": 1,
        "net": "0.0005",
        "absolute": "0.0005",
        "sql": "insert into rates values (?)",
        "fingerprint": "9c1f03aa",
        "user": "APP",
    }
    return record("finding", rule=rule, **{**usual, **fields})


def unaudited(**fields):
    usual = {"severity": "warning", "message": "BOB is encrypted", "fix": "Add a login for BOB.", "user": "BOB"}
    return record("finding", rule="unaudited-connection", **{**usual, **fields})


def peak(value, **fields):
    usual = {"relation": "ORDERS", "field": "ID", "min_limit": "-2147483648", "max_limit": "2147483647"}
    return record("peak", min=str(value), max=str(value), **{**usual, **fields})


def lines(*records):
    return "".join(json.dumps(one) + "\n" for one in records).encode()
