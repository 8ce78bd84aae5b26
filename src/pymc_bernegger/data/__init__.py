"""Claims and other tables, from files or from memory, read and checked."""
