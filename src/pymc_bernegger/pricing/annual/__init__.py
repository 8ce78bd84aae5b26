"""A year of a treaty: from the risks and their frequency to prices under annual terms."""
