"""Electricity tariffs, and the monthly bills that they give."""

from .billing import Bill, MonthBill, bill
from .model import Tariff
from .reading import read_tariff, tariff_from

__all__ = ["Bill", "MonthBill", "Tariff", "bill", "read_tariff", "tariff_from"]
