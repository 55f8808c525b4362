"""Data as laboratories save it. Readers find numbers and headings, and know no physics."""
