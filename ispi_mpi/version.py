"""The release number, which every archive records."""

VERSION = "1.8.0"
