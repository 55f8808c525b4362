"""From measured data to the parameters of a device. docs/fitting.md is the guide."""
