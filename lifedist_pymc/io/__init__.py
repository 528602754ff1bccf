"""Reading files and frames: from bytes to a table, and from its columns to lifetimes."""
