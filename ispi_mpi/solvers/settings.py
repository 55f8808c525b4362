"""Where release 1.0 had the settings of all methods. Each now stands with its solver."""

from .analytic import AnalyticSettings
from .cotunneling import CotunnelingSettings
from .ispi.settings import IspiSettings
from .modes.settings import ModesSettings
from .sequential import SequentialSettings

__all__ = [
    "AnalyticSettings",
    "CotunnelingSettings",
    "IspiSettings",
    "ModesSettings",
    "SequentialSettings",
]
