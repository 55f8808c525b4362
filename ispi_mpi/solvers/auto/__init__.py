"""The method that chooses a solver for each point and each entry of `measure`."""
