"""The cost of a cover, from plain laws and draws: new terms, and what layers are priced from."""
