"""Storage on SQLite and PostgreSQL. Pairs and settings are the truth, kept as plain data.

`Database.read` and `Database.write` give a connection inside a transaction. The other modules are
functions of that connection, one module for each table. docs/storage.md describes the format.
"""
