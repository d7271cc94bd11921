"""Real servers, real drivers and the built program, for the tests beside this folder."""

import os
import random
import socket
import time
from pathlib import Path

TESTS = Path(__file__).resolve().parents[1]
USER, PASSWORD = "SYSDBA", "masterkey"
PATIENCE = float(os.environ.get("TEST_PATIENCE", 60))


def free_port():
    """Below the kernel's own range, so that no outgoing connection takes it before we listen."""
    while True:
        port = random.SystemRandom().randrange(15000, 32000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port


def eventually(look, what):
    """The first true result of `look`."""
    deadline = time.monotonic() + PATIENCE
    while not (found := look()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


def join(host, port, separator=":"):
    return f"[{host}]{separator}{port}" if ":" in host else f"{host}{separator}{port}"
