"""The manual's examples, so that tests run what its readers type."""

import re
import subprocess

from . import TESTS, free_port
from .firebird import SERVERS
from .proxy import binary, clean_environment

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


def run(page, database, folder):
    """What all the commands of a page print, with `database` in place of its shop."""
    tools = {"isql": "isql-fb", "gfix": "gfix", "gbak": "gbak"}
    shell = "".join(
        f'{name}() {{ "{SERVERS}" run {max(database.version, 3)} {it} "$@"; }}\n' for name, it in tools.items()
    )
    commands = "".join(block for blocks in sections(page).values() for block in blocks)
    commands = commands.replace("localhost/3050:shop", database.dsn)
    commands = commands.replace("localhost:3050 --database shop", f"{database.port} --database {database.path}")
    shell = f'set -e\n{shell}fbaudit() {{ "{binary()}" "$@"; }}\n{commands}'
    environment = {**clean_environment(), "FBAUDIT_LISTEN": str(free_port())}
    said = subprocess.run(["bash", "-c", shell], cwd=folder, text=True, capture_output=True, env=environment)
    assert said.returncode == 0, said.stdout + said.stderr
    return said.stdout


def clone(folder):
    """What has been committed, and nothing else."""
    subprocess.run(["git", "clone", "-q", "--no-hardlinks", TESTS.parent, folder], check=True)
    return folder
