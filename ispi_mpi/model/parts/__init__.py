"""What attaches to the level: each part is declared once, in a file of its own."""
