"""From a broker's submission to a quote and its report, and the command ``bernegger``."""
