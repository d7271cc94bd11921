"""The manual's examples, so that tests run what its readers type."""

import re
import subprocess

from . import TESTS

README, DEPLOYMENT = "README.md", "docs/deployment.md"


def sections(page, language="sh"):
    """The code blocks of one language, by the heading that they stand under."""
    found, heading = {}, None
    parts = re.finditer(r"^#+ ([^\n]+)|^```(\w*)\n(.*?)^```$", (TESTS.parent / page).read_text(), re.M | re.S)
    for part in parts:
        if part[1]:
            heading = part[1]
        elif part[2] == language:
            found.setdefault(heading, []).append(part[3])
    return found


def clone(folder):
    """What has been committed, and nothing else."""
    subprocess.run(["git", "clone", "-q", "--no-hardlinks", TESTS.parent, folder], check=True)
    return folder
