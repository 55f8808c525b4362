"""The path integral with no time step and no memory cut: a whole dot, and a few lead modes."""
