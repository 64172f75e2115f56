"""The version that every pickle carries. docs/python.md describes the format."""

from typing import Any

FORMAT = 4


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, **state}


def unstamped(state: dict[str, Any]) -> dict[str, Any]:
    if (found := state.get("format")) not in range(1, FORMAT + 1):
        raise ValueError(f"this pickle has format {found}, but this crfdr reads formats up to {FORMAT}: upgrade crfdr")
    return {name: value for name, value in state.items() if name != "format"}
