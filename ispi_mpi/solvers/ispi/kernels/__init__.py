"""The transfer matrix from a window of propagators: row by row, or through its low rank."""
