"""From a config to work units, their cost, and a plan."""
