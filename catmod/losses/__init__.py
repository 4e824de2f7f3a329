"""A first view of loss, metrics of finished event sets, and event sets of historical storms."""

from catmod.losses.history import historical
from catmod.losses.measuring import measure
from catmod.losses.portfolio import PortfolioLoss
from catmod.losses.tables import LossTables, loss_tables

COMPONENTS = (PortfolioLoss,)

__all__ = ["COMPONENTS", "LossTables", "historical", "loss_tables", "measure"]
