"""What the command line says, as every part of the benchmark gets it."""

from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent


@dataclass(frozen=True)
class Settings:
    """The paths are absolute, since a program that enters a mount namespace starts in `/`."""

    ros_python: str
    hive_python: str | None
    hivesync: str
    path_emulator: str
    data: str
    seconds: float
    rounds: int
    outages: int
