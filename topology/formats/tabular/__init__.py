"""Networks held in tables: what kind a table is, and a reader for each kind."""
