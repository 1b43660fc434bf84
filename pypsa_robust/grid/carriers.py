"""What flows at a bus, and in which unit, for messages."""

import re

import pypsa


def commodity_of(n: pypsa.Network, bus: str) -> str:
    """The bus's carrier, or "power" for electricity and for PyPSA's default."""
    carrier = str(n.c["Bus"].static.at[bus, "carrier"])
    is_power = re.search(r"^(?:|ac|dc|el|none)$|electric|voltage|battery", carrier, re.IGNORECASE)
    return "power" if is_power else carrier


def units_of(n: pypsa.Network, bus: str) -> tuple[str, str]:
    """The units of an amount and of a rate, such as MWh and MW, or t and t/h."""
    carrier, unit = (str(n.c["Bus"].static.at[bus, attr]) for attr in ("carrier", "unit"))
    if unit.lower() in ("", "none", "nan"):
        unit = "t" if carrier.lower().startswith("co2") else "MWh"
    if energy := re.match(r"[kMGT]W", unit):
        return f"{energy[0]}h", energy[0]
    unit = re.sub(r"\s*/\s*h$", "", unit)
    return unit, f"{unit}/h"
