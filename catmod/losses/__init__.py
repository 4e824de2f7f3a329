"""A first view of loss, and metrics of finished event sets."""

from catmod.losses.event_metrics import measure
from catmod.losses.portfolio import PortfolioLoss
from catmod.losses.tables import LossTables, loss_tables

COMPONENTS = (PortfolioLoss,)

__all__ = ["COMPONENTS", "LossTables", "loss_tables", "measure"]
