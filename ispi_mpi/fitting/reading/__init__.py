"""Reads data as laboratories save them. A library decodes each format, and only the rank that
reads a file imports it."""
