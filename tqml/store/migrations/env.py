"""Run by Alembic, on the connection and in the transaction that `Database` hands it."""

from alembic import context

from tqml.store.tables import VERSION_TABLE

if hasattr(context, "config"):  # not when a tool merely imports this file
    connection = context.config.attributes["connection"]
    context.configure(connection=connection, version_table=VERSION_TABLE)
    context.run_migrations()
