"""Reading and tampering with journals, as a crash or a bad disk would."""

import sqlite3
import zlib
from contextlib import closing

from foldtrack.logs.journal import JOURNAL_NAME, TABLES, encode
from foldtrack.logs.reader import JournalReader


def rows(directory, *kinds):
    with JournalReader(directory) as reader:
        return [(row, r) for row, r in reader.records() if not kinds or isinstance(r, kinds)]


def records(directory, *kinds):
    return [record for _, record in rows(directory, *kinds)]


def execute(directory, statement, *values):
    with closing(sqlite3.connect(directory / JOURNAL_NAME)) as connection, connection:
        connection.execute(statement, values)


def rewrite(directory, row, record):
    body = encode(record)
    for table in TABLES:
        statement = f"UPDATE {table} SET body = ?, crc = ? WHERE id = ?"
        execute(directory, statement, body, zlib.crc32(body), row)


def crash_after(directory, row):
    """Leave what a process killed after that row would have left."""
    for table in TABLES:
        execute(directory, f"DELETE FROM {table} WHERE id > ?", row)
    for name in ("summary.json", "branch.csv", "diagram.png"):
        (directory / name).unlink(missing_ok=True)
