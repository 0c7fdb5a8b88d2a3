"""Redis and SQLite as plain tables, and the files that hopwatch writes. See docs/state.md."""
