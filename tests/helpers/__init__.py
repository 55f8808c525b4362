"""What the tests and the benchmarks share: independent truths, and ways to run the package."""
