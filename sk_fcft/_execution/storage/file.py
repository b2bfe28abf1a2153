"""The SQLite file of trials. It holds numbers and text; docs/storage.md describes the format."""

import os
import sqlite3
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"FCFT")
# Another search that shares the file holds its lock only while it writes one job's trials.
_LOCK_SECONDS = 60
_SCHEMA = (
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
    "CREATE TABLE records (key TEXT PRIMARY KEY, fields TEXT NOT NULL, terms BLOB NOT NULL, "
    "checksum INTEGER NOT NULL)",
)
_DISK_ERRORS = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_BUSY")

Record = tuple[str, bytes]


class TrialFile:
    """Records by key, which are only ever added. If it cannot be written to, it warns once.

    Raises
    ------
    ValueError
        If the file is damaged, of another program, or of a newer format. It is left untouched.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().absolute()
        self._is_readable = self._is_writable = True
        if self.path.is_dir() or not self.path.parent.is_dir():
            raise ValueError(f"storage must be a file in a folder that exists; got {str(path)!r}.")
        try:
            self._connection = sqlite3.connect(
                self.path, timeout=_LOCK_SECONDS, isolation_level=None
            )
        except sqlite3.Error as error:
            raise self._refusal(f"cannot be opened ({error})") from error
        try:
            self._prepare()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Close the file."""
        self._connection.close()

    def read(self, key: str) -> Record | None:
        """Return the record of a key, if there is one."""
        with self._surviving():
            if self._is_readable:
                query = "SELECT fields, terms, checksum FROM records WHERE key = ?"
                for fields, terms, checksum in self._connection.execute(query, [key]).fetchall():
                    return (fields, terms) if checksum == _checksum(key, fields, terms) else None
        return None

    def write(self, records: Sequence[tuple[str, Record]]) -> None:
        """Commit some records together. A key that is there already keeps its record."""
        if records and self._is_writable:
            rows = [(key, *record, _checksum(key, *record)) for key, record in records]
            with self._surviving(), self._transaction("IMMEDIATE"):
                self._connection.executemany("INSERT OR IGNORE INTO records VALUES (?,?,?,?)", rows)

    def remember_seed(self, drawn: int) -> int:
        """Give the seed that the first unseeded search on this file drew, which may be `drawn`."""
        if self.read("seed") is None:
            self.write([("seed", (str(drawn), b""))])
        return int((self.read("seed") or [drawn])[0])

    def _prepare(self) -> None:
        try:
            with self._transaction("DEFERRED"):
                is_new = self._is_new()
                if not is_new:
                    self._check()
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorname", "").startswith(_DISK_ERRORS):
                raise self._refusal(f"cannot be read ({error})") from error
            raise self._refusal(f"is damaged, or is not a file of trials ({error})") from error
        self._is_readable = not is_new
        with self._surviving():
            self._connection.execute("PRAGMA synchronous = NORMAL")
            if is_new:
                with self._transaction("IMMEDIATE"):
                    for statement in _SCHEMA if self._is_new() else ():
                        self._connection.execute(statement)
            self._is_readable = True

    def _is_new(self) -> bool:
        # SQLite takes a file of one byte for an empty one.
        return self._pragma("schema_version") == 0 and self.path.stat().st_size == 0

    def _check(self) -> None:
        if self._pragma("application_id") != _APPLICATION_ID:
            raise self._refusal("is not a file of trials of sk_fcft")
        if (version := self._pragma("user_version")) > FORMAT_VERSION:
            raise ValueError(
                f"The storage {str(self.path)!r} has format {version}, from a newer sk_fcft; this "
                f"one reads up to format {FORMAT_VERSION}. Upgrade sk_fcft to open it."
            )
        if self._pragma("integrity_check") != "ok":
            raise self._refusal("is damaged")
        query = "SELECT key, fields, terms, checksum FROM records"
        for *row, checksum in self._connection.execute(query):
            if list(map(type, row)) != [str, str, bytes] or checksum != _checksum(*row):
                raise self._refusal("is damaged: a trial does not match its checksum")

    def _pragma(self, name: str) -> Any:
        return self._connection.execute(f"PRAGMA {name}").fetchone()[0]

    def _refusal(self, problem: str) -> ValueError:
        return ValueError(
            f"The storage {str(self.path)!r} {problem}. It was left untouched; give another path."
        )

    @contextmanager
    def _transaction(self, kind: str) -> Iterator[None]:
        with self._connection:
            self._connection.execute(f"BEGIN {kind}")
            yield

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        """Let the search go on without the file, if the disk is full or fails."""
        try:
            yield
        except sqlite3.Error as error:
            if self._is_writable:
                self._is_writable = False
                warnings.warn(
                    f"The storage {str(self.path)!r} could not be used ({error}). The search goes "
                    "on, but stores no more trials.",
                    stacklevel=2,
                )


def _checksum(key: str, fields: str, terms: bytes) -> int:
    return zlib.crc32(terms, zlib.crc32(f"{key}{fields}".encode()))
