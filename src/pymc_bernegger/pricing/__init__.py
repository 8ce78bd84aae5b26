"""Every price, from plain laws and draws."""
