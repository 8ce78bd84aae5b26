"""Several models at once: fitting them side by side, and ranking them."""
