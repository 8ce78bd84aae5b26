"""Any table as checked columns, and the one way of reporting its bad rows."""
