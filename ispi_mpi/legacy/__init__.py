"""What exists only for an earlier release. docs/architecture.md names who may import it."""
