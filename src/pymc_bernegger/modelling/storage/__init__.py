"""The saved format. The manual's page on saved fits describes it."""
