"""Alembic's entry point. `store.versions` gives it a connection inside a transaction."""

from alembic import context

from prognoser.store.versions import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
