"""Adds the generated gRPC stubs, `phasestream.v1`, to the client's wheel and source archive."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

STUBS = "phasestream/v1"


class Stubs(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        folder = Path(self.root, STUBS)  # in an unpacked source archive
        if not folder.is_dir():
            folder = Path(self.root).resolve().parents[1] / "core" / STUBS
        if not folder.is_dir():
            raise FileNotFoundError(f"{folder} is missing; build the client in a whole checkout")
        for file in folder.glob("*.py*"):
            build_data["force_include"][str(file)] = f"{STUBS}/{file.name}"
