"""Connections by real drivers."""

import ctypes
import multiprocessing
import os
import traceback

import fdb
import firebird.driver
import firebirdsql

from . import PATIENCE
from .firebird import client_library

Error = (firebirdsql.Error, fdb.Error, firebird.driver.Error)
PYTHON_DRIVERS = ["firebirdsql", "fdb", "firebird-driver"]


def connect(driver, target, **options):
    """fdb runs on libfbclient 3 and firebird-driver on 5. Use those two only under `isolated`."""
    login = {"user": target.user, "password": target.password, **options}
    if driver == "firebirdsql":
        return firebirdsql.connect(host=target.host, port=target.port, database=target.path, timeout=PATIENCE, **login)
    if driver == "fdb":
        library = client_library(3)
        ctypes.CDLL(str(library.with_name("libtommath.so.1")))
        home = str(library.parents[3] / "client")
        os.environ.update(FIREBIRD=home, FIREBIRD_MSG=home, FIREBIRD_BOOT_BUILD="1")
        return fdb.connect(target.dsn, sql_dialect=target.dialect, fb_library_name=str(library), **login)
    config = firebird.driver.driver_config
    config.fb_client_library.value = str(client_library(5))
    config.db_defaults.config.value = "\n".join(login.pop("conf", [])) or None
    return firebird.driver.connect(target.dsn, **login)


def isolated(work, *arguments):
    """Calls `work` in a child process: a process can hold only one libfbclient, and it can hang."""

    def child_main():
        try:
            sender.send((True, work(*arguments)))
        except BaseException:
            sender.send((False, traceback.format_exc()))

    client_library(3), client_library(5)
    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=child_main)
    child.start()
    sender.close()
    try:
        assert receiver.poll(2 * PATIENCE), "the client hung"
        finished, result = receiver.recv()
    finally:
        child.kill()  # libfbclient catches SIGTERM
        child.join()
    assert finished, result
    return result


def query(connection, sql, *parameters):
    cursor = connection.cursor()
    cursor.execute(sql, parameters)
    rows = cursor.fetchall() if cursor.description else None
    cursor.close()
    return rows
