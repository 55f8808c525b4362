"""The last line of a best fit's config, by which a later fit knows whether it was edited."""

from zlib import crc32


def with_checksum(config: str) -> str:
    checksum = crc32(config.encode())
    return f"{config}# A later fit keeps a copy of this file if it was edited ({checksum:08x}).\n"


def is_unedited(config: str) -> bool:
    return config == with_checksum("".join(config.splitlines(keepends=True)[:-1]))
