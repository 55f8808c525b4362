"""The release number, which every archive records."""

VERSION = "1.9.0"
