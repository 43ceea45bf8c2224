"""A recorded database, made real again."""

import sqlite3
from contextlib import closing

import psycopg

from tests.databases import new_database


def restore(dump, kind, folder):
    location, script = new_database(kind, folder), dump.read_text()
    if kind == "sqlite":
        with closing(sqlite3.connect(location)) as connection:
            connection.executescript(script)
    else:
        with psycopg.connect(location) as connection:
            connection.execute(script)
    return location
