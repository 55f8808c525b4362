"""From the bytes of a config or of a data file to text."""

from codecs import BOM_UTF8

from ..errors import InputError

# Latin-1 stands in for the other Windows code pages, which differ from it in comments only.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


def decode(raw: bytes, source: str, advice: str = "") -> str:
    """Raises `InputError` if the bytes are no text."""
    from charset_normalizer import from_bytes  # only the rank that reads a file needs it

    matches = from_bytes(
        raw.removeprefix(BOM_UTF8), cp_isolation=_ENCODINGS, threshold=1, preemptive_behaviour=False
    )
    if not matches:
        raise InputError(f"{source} is no text in UTF-8, UTF-16 or a Windows code page{advice}")
    # The library ranks by likeness to prose, and Greek symbols can put UTF-8 second.
    return str(min(matches, key=lambda match: match.encoding != "utf_8"))
