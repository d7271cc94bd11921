import contextlib
import itertools

import pytest

pytest.register_assert_rewrite("harness")

from harness.firebird import VARIANTS, OldServer, Server  # noqa: E402
from harness.proxy import Proxy, binary, fbaudit  # noqa: E402
from harness.scanned import Scanned  # noqa: E402
from harness.tap import Tap  # noqa: E402


@pytest.fixture(scope="session")
def firebird():
    """firebird(4) or firebird(3, "legacy"): a server that tests share, started when first asked for."""
    running = {}

    def get(version, variant="stock"):
        if (version, variant) not in running:
            running[version, variant] = OldServer() if version == 2 else Server(version, *VARIANTS[variant])
        return running[version, variant]

    yield get
    for server in running.values():
        server.remove()


@pytest.fixture(params=[3, 4], ids="fb{}".format)
def version(request):
    return request.param


@pytest.fixture
def server(firebird, version):
    """Each stock server in turn."""
    return firebird(version)


@pytest.fixture
def cleanup():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def own_server(cleanup):
    """Starts a server that one test may set up as it likes, or kill."""

    def start(*arguments, **options):
        server = Server(*arguments, **options)
        cleanup.callback(server.remove)
        return server

    return start


@pytest.fixture(scope="session")
def built():
    return binary()


@pytest.fixture
def start_proxy(built, tmp_path, cleanup):
    """Starts a `Proxy`, which knows SYSDBA's password unless told otherwise."""
    numbers = itertools.count()

    def start(*arguments, **options):
        proxy = Proxy(tmp_path / f"proxy{next(numbers)}", *arguments, **options)
        cleanup.callback(proxy.assert_no_panic)
        cleanup.callback(lambda: print(proxy.console[-5000:]))
        cleanup.callback(proxy.kill)
        proxy.wait_until_ready()
        return proxy

    return start


@pytest.fixture
def start_tap(cleanup):
    return lambda *arguments, **options: cleanup.enter_context(Tap(*arguments, **options))


@pytest.fixture
def compare(start_proxy):
    """Runs `scenario(target)` on twin databases, direct and proxied, which must look the same to it.

    Returns what it saw and the proxy, which is still running.
    """

    def run(server, scenario, *setup, settings="", **options):
        direct = scenario(server.database(*setup))
        proxy = start_proxy(server, settings, **options)
        assert scenario(server.database(*setup).via(proxy)) == direct
        return direct, proxy

    return run


@pytest.fixture
def scan(built, tmp_path):
    def run(database, *flags, settings="", status=0):
        log, config = tmp_path / "scan.jsonl", tmp_path / "scan.toml"
        log.unlink(missing_ok=True)
        config.write_text(settings)
        login = {"ISC_USER": database.user, "ISC_PASSWORD": database.password}
        done = fbaudit("scan", database.dsn, "--log", log, "--config", config, *flags, env=login)
        assert done.returncode == status, done.stderr
        return Scanned(done, log)

    return run
