"""What a bill assumed, in words."""

from .ledger import MonthBill
from .terms import Terms


def tariff_notes(terms: Terms, exports: bool) -> list[str]:
    """The notes that hold however the months are billed. `exports` is whether there are any."""
    tariff, notes = terms.tariff, list(terms.notes)
    if exports and not tariff.states_export:
        notes.append("the tariff gives exports no price, so they earn nothing (see --export)")
    if tariff.tax_multiplier != 1:
        notes.append(
            f"charges include tax, a factor of {tariff.tax_multiplier:g}; "
            "payments for exports do not"
        )
    if any(charge.ratchets for in_force in terms.charges for charge in in_force):
        notes.append("the ratchet knows no peak from before the first reading")
    if parts := terms.months[terms.rates.days < terms.months.days_in_month].astype(str).tolist():
        notes.append(
            f"{' and '.join(parts)}: part of a month, with fixed and minimum charges in proportion"
        )
    return notes


def _settlement_price(terms: Terms) -> str:
    if any(period.pays_exports for period in terms.tariff.periods):
        return "at the tariff's export price"
    return "at nothing, since the tariff gives it no price"


def bill_notes(terms: Terms, months: list[MonthBill]) -> list[str]:
    """The notes under these bills, which `bill_months` gave."""
    exports = any(month.export_kwh for month in months)
    notes = tariff_notes(terms, exports)
    if exports and terms.tariff.net_metering:
        notes.append(
            "net metering: a month's surplus is carried forward as kWh, by time-of-use period, "
            f"and settled each twelve months and at the end {_settlement_price(terms)}"
        )
    elif exports and terms.tariff.export == "net":
        notes.append("exports earn the energy price, and a month's surplus is paid at that price")
    for month in months:
        credit = f"{month.month}: a credit of {month.settled_kwh:,.2f} kWh"
        if round(month.settlement, 2):
            notes.append(f"{credit} earns {month.settlement:,.2f}, taken off the energy charge")
        elif round(month.settled_kwh, 2):
            notes.append(f"{credit} is left unused, and earns nothing")
    return notes


def billing_notes(terms: Terms, exports: bool) -> list[str]:
    """The notes for months that are billed one at a time, as `month_bill` and Site-v0 do."""
    tariff, notes = terms.tariff, tariff_notes(terms, exports)
    if tariff.net_metering:
        price = _settlement_price(terms)
        if any(period.pays_exports for period in tariff.periods):
            price += ", up to the energy price"
        notes.append(
            "unlike in `battenv bill`, net metering's credit is not carried between months: "
            f"each month's surplus is settled {price}"
        )
    if any(period.export_prices for period in tariff.periods):
        notes.append("exports earn their first tier's price here, unlike in `battenv bill`")
    if tariff.export_series is not None:
        notes.append("controllers know the series of export prices in advance")
    return notes
