"""From a specification to draws or to a maximum."""
