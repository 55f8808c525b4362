"""From YAML to a checked config: sweeps, methods and what to measure."""
