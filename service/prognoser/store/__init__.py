"""Tables, transactions and migrations, on SQLite and PostgreSQL. Every function blocks, and is thread-safe."""
