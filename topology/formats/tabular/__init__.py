"""Networks held in tables, with a reader for each kind of table."""
