"""From a sequence and a bench in YAML to a checked plan."""
