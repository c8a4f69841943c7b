"""A lock on a file that works on every system, and ends with the process that holds it. SQLite provides it."""

import sqlite3
from pathlib import Path


class Held(Exception):
    """Somebody else holds the lock."""


class Lock:
    """Taken when it is made. Raises `Held`, or `OSError` where the disk has no locks or the file cannot be made."""

    def __init__(self, file: Path) -> None:
        connection = None
        try:
            connection = sqlite3.connect(file, timeout=0, isolation_level=None, check_same_thread=False)
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if connection:
                connection.close()
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise Held from error
            raise OSError(str(error)) from error
        self._connection = connection

    def close(self) -> None:
        self._connection.close()
