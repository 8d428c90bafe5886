"""Logging to InfluxDB, as a companion of the daemon."""

from pathlib import Path

from controller.live.machine import Controller
from voltyard.companions import Companion


def open_telemetry(controller: Controller, directory: Path) -> list[Companion]:
    return []
