"""Battery models: the published circuit, fitted cells, and the protocol for your own."""

from prognoser.models.protocol import BatteryModel, Model

__all__ = ["BatteryModel", "Model"]
