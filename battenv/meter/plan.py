"""The plan: which series make up a site's import, export, load, solar and existing battery."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..files.text_files import FileFault
from .alignment import added, has_both_signs, is_idle
from .candidates import Part, chosen_part, named_series
from .labels import flow_of, role_of
from .options import ReadOptions
from .roles import stops_for
from .series import Meter, Series, listed, sum_text
from .units import UNIT_HINT

#: A load below this share of the import, with nothing else on site, is one circuit's.
_CIRCUIT_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class Plan:
    """The series that add up to each part of a site. A part with none is absent, or is derived."""

    grid_import: Part = ()
    grid_export: Part = ()
    #: Import less export in one series, used where they are not apart.
    net: Part = ()
    load: Part = ()
    solar: Part = ()
    #: An existing battery: its two ways apart, or in one signed series.
    charge: Part = ()
    discharge: Part = ()
    battery: Part = ()
    price: Part = ()
    #: The series of energy, and those with no unit, that are in no part.
    unused: Part = ()

    @property
    def parts(self) -> dict[str, Part]:
        """The parts of energy that have series, by name."""
        parts = {
            "import": self.grid_import,
            "export": self.grid_export,
            "net": self.net,
            "load": self.load,
            "solar": self.solar,
            "charge": self.charge,
            "discharge": self.discharge,
            "battery": self.battery,
        }
        return {name: part for name, part in parts.items() if part}

    @property
    def has_battery(self) -> bool:
        return not all(map(is_idle, self.charge + self.discharge + self.battery))

    @property
    def derived(self) -> dict[str, str]:
        """How the load and the solar are worked out, where no series measures them."""
        if self.load:
            return {}
        terms = ["net" if self.net else "import"]
        if self.solar:
            terms += ["− export", "+ solar"] if self.grid_export else ["+ solar"]
        if self.has_battery:
            terms.append("+ discharge − charge")
        if self.grid_export and not self.solar:
            return {"load": " ".join(terms), "solar": "export"}
        return {"load": " ".join(terms)}

    def check_faults(self) -> None:
        """Raise the first fault of a series that is used."""
        for part in self.parts.values():
            for series in part:
                if series.fault is not None:
                    raise series.fault

    def __str__(self) -> str:
        texts = {name: sum_text(part) for name, part in self.parts.items()} | self.derived
        texts.setdefault("solar", "none")
        return "; ".join(f"{name} is {text}" for name, text in texts.items())


def _is_net(part: Part) -> bool:
    return all(each.kind == "net" for each in part) or has_both_signs(added(part))


def _asked_for(meter: Meter, options: ReadOptions) -> dict[str, Part]:
    """The parts that the options set, under the kind of series that each stands for."""
    choices = {
        "load": ("load", options.load),
        "solar": ("solar", options.solar),
        "import": ("grid-import", options.grid_import),
        "export": ("grid-export", options.grid_export),
        "battery": ("existing-battery", options.existing_battery),
    }
    asked: dict[str, Part] = {}
    for kind, (option, names) in choices.items():
        if names is not None:
            asked[kind] = () if names == "none" else named_series(meter, names, option)
    # --load and --solar also name the grid's series, where those stand in for them.
    for kind, stand_in in (("load", "import"), ("load", "net"), ("solar", "export")):
        if {each.kind for each in asked.get(kind, ())} == {stand_in} and stand_in not in asked:
            asked[stand_in] = asked.pop(kind)
    if options.solar == "none" and not any(each.kind == "solar" for each in meter.series):
        asked.setdefault("export", ())
    if "battery" in asked:
        named = asked["battery"]
        asked["battery"] = tuple(e for e in named if e.kind not in ("charge", "discharge"))
        for kind in ("charge", "discharge"):
            asked[kind] = tuple(each for each in named if each.kind == kind)
    if asked.get("import") and not asked.get("export") and _is_net(asked["import"]):
        asked["net"], asked["import"] = asked["import"], ()
    if "import" in asked:
        asked.setdefault("net", ())
    return asked


def _flows(series: Sequence[Series], source: str | None = None, sink: str | None = None) -> Part:
    """The series such as "grid to battery" that leave a source, or reach a sink."""
    ends = {each: flow_of(each.name) for each in series if each.kind == "flow"}
    return tuple(
        each
        for each, flow in ends.items()
        if flow and source in (None, flow[0]) and sink in (None, flow[1])
    )


def _first_choice(meter: Meter, asked: dict[str, Part]) -> Plan:
    taken = {each for part in asked.values() for each in part}
    free = [each for each in meter.series if each not in taken]

    def part(kind: str, option: str, flows: Part = ()) -> Part:
        if kind in asked:
            return asked[kind]
        found = chosen_part([each for each in free if each.kind == kind], kind, option) or flows
        for each in free:
            if not found and each.quantity == "unknown" and role_of(each.name) == kind != "load":
                raise FileFault(f"no unit is stated for {each.name!r}: {UNIT_HINT}")
        return found

    grid_import = part("import", "grid-import", _flows(free, source="grid"))
    grid_export = part("export", "grid-export", _flows(free, sink="grid"))
    net = asked.get("net", ()) if grid_import and grid_export else part("net", "load")
    if grid_export and not grid_import and not net and has_both_signs(added(grid_export)):
        net = grid_export
    if net:
        grid_import, grid_export = (), ()
    solar_flows = _flows(free, source="solar")
    if solar_flows and not _flows(free, "solar", "grid"):
        solar_flows += grid_export
    is_only_export = solar_flows == _flows(free, "solar", "grid")
    solar = part("solar", "solar", () if is_only_export else solar_flows)
    has_grid = bool(grid_import or net)
    try:
        load = part("load", "load")
    except FileFault:
        if not has_grid:
            raise
        load = ()  # circuits behind the grid's meter
    if not (load or has_grid or "load" in asked):
        load = chosen_part([each for each in free if each.kind == "energy"], "load", "load")
    charge = part("charge", "existing-battery", _flows(free, sink="battery"))
    discharge = part("discharge", "existing-battery", _flows(free, source="battery"))
    battery = () if charge and discharge else part("battery", "existing-battery")
    if battery:
        charge, discharge = (), ()
    return Plan(grid_import, grid_export, net, load, solar, charge, discharge, battery)


def _consistent(plan: Plan, meter: Meter, asked: dict[str, Part]) -> Plan:
    """Without the parts that cannot be used with the others."""
    has_panels = any(each.kind == "solar" and not is_idle(each) for each in meter.series)
    grid = plan.net or plan.grid_import
    if plan.load and grid and not (has_panels or plan.solar or plan.has_battery):
        is_circuit = added(plan.load).total_kwh < _CIRCUIT_SHARE * added(grid).total_kwh
        if "load" not in asked and (is_circuit or "import" in asked or "net" in asked):
            plan = replace(plan, load=())
    if plan.load:
        # The grid's flows are those of the whole site, and not of a part that the user picked.
        picked = [each for each in meter.series if each.kind in asked.keys() & {"load", "solar"}]
        is_part = any(each not in plan.load + plan.solar and not is_idle(each) for each in picked)
        is_part |= "load" in asked and not (plan.solar or plan.has_battery or plan.grid_export)
        is_incomplete = bool(plan.solar) and not (plan.net or plan.grid_export)
        if not grid or is_incomplete or (is_part and not asked.keys() & {"import", "net"}):
            kept = plan.grid_export if not (has_panels or plan.solar or grid) else ()
            plan = replace(plan, grid_import=(), grid_export=(), net=())
            if kept:  # a series that was named as load, beside export alone
                plan = replace(plan, grid_import=plan.load, grid_export=kept, load=())
    is_pair = plan.load and plan.solar and not (grid or plan.grid_export or plan.has_battery)
    if is_pair and "import" not in asked and stops_for(list(plan.load), list(plan.solar)):
        # No load stops for the sun. These are the meter's two ways, which must not be netted.
        plan = replace(plan, grid_import=plan.load, grid_export=plan.solar, load=(), solar=())
    ways = plan.charge + plan.discharge + plan.battery
    is_known = bool(plan.charge and plan.discharge) or any(map(has_both_signs, ways))
    if not is_known and not (plan.load and (plan.net or plan.grid_import)):
        plan = replace(plan, charge=(), discharge=(), battery=())
    return plan


def plan_of(meter: Meter, options: ReadOptions) -> Plan:
    """The plan for a meter's series. An option sets its own part, and the rest is chosen as ever.

    Raises:
        FileFault: There is no load or import, or it is open which series is meant.
    """
    asked = _asked_for(meter, options)
    plan = _consistent(_first_choice(meter, asked), meter, asked)
    if not (plan.load or plan.grid_import or plan.net):
        names = listed(f"{each.name!r} ({each.kind})" for each in meter.series)
        remedy = "name it with --load NAME, or add the file that holds it"
        if any(each.quantity == "unknown" for each in meter.series):
            remedy = UNIT_HINT
        raise FileFault(f"found no load or import among {names}: {remedy}")
    price = tuple(each for each in meter.series if each.kind == "price" and each.fault is None)
    if options.price:
        price = named_series(meter, options.price, "price")
        if price[0].fault is not None:
            raise price[0].fault
    used = {each.name for part in plan.parts.values() for each in part}
    unused = tuple(
        each
        for each in meter.series
        if each.name not in used and (each.is_energy or each.quantity == "unknown")
    )
    return replace(plan, price=price, unused=unused)
