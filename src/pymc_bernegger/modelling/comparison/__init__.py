"""Several models at once: fitting them side by side, ranking them and stacking them."""
