"""Models: from claims, a family and priors to draws or a maximum."""
