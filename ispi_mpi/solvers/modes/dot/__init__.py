"""What the hierarchy is built from: a device or a single level, in one form."""
