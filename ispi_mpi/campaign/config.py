"""Where release 1.0 had these."""

from ..config.loading import load_config, parse_config
from ..config.schema import Config

__all__ = ["Config", "load_config", "parse_config"]
