"""PowSyBl's XIIDM, versions 1.0 to 1.17. Elements keep their ids. The file is in kV, ohms and amperes."""

import math
from collections import Counter
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from pcts.data.draft import Draft
from pcts.errors import InputError
from pcts.io.grids.parts import Branch, Parts, Unit
from pcts.io.text.fields import Record
from pcts.io.text.xmltext import parse_xml

BASE_MVA = 100.0

_BOUNDARIES = ("danglingLine", "boundaryLine")
_SIDES = {"line": "12", "tieLine": "12", "twoWindingsTransformer": "12", "threeWindingsTransformer": "123"}
_NOT_MODELLED = {"hvdcLine": "DC line", "dcLine": "DC cable", "battery": "battery unit"}

_Node = tuple[str, str]
"""A voltage level, and a bus or a node in it."""


def xiidm_draft(text: str, name: str) -> Draft:
    """The grid as PowSyBl's bus view has it: what closed switches join is one bus."""
    root = parse_xml(text)
    if root.tag != "network":
        hint = "; for CGMES, put all the profiles in one .zip" if root.tag == "RDF" else ""
        raise InputError(f"this XML is not an XIIDM network{hint}")
    return _Reader(root).parts.draft(name)


def _record(element: Element, owner: Element | None = None) -> Record:
    owner = element if owner is None else owner
    return Record(f"{owner.tag} {owner.get('id', '')}", element.attrib)


class _Buses:
    """Which bus each terminal is at."""

    def __init__(self, root: Element, parts: Parts) -> None:
        self._levels = {_record(level).text("id"): level for level in root.iter("voltageLevel")}
        self._homes = {child: name for name, level in self._levels.items() for child in level}
        self._parents: dict[_Node, _Node] = {}
        bars: dict[_Node, Element] = {}
        for name, level in self._levels.items():
            for item in (*level.iterfind("busBreakerTopology/*"), *level.iterfind("nodeBreakerTopology/*")):
                record = _record(item)
                if item.tag == "busbarSection" or (item.tag == "bus" and record.key("id")):
                    bars[name, record.text("node", "id")] = item
                elif item.tag in ("switch", "internalConnection") and not record.flag("open", default=False):
                    first, second = (self._root((name, record.text(f"bus{k}", f"node{k}"))) for k in "12")
                    self._parents[second] = first
        ends = [(item, side) for item in root.iter() for side in _SIDES.get(item.tag, "")]
        ends += [(item, "") for item in self._homes]
        nodes = [(item, node) for item, side in ends if (node := self._node(item, side))]
        terminals = Counter(node for _, node in nodes)
        self._ids: dict[_Node, str] = {}
        for node, bar in bars.items():
            if (top := self._root(node)) not in self._ids and top in terminals:
                self._ids[top] = _record(bar).text("id")
                parts.add_bus(_record(bar), self._ids[top], bar.get("name", ""))
        for item, node in nodes:
            if node not in self._ids and self._levels[node[0]].find("nodeBreakerTopology") is None:
                raise _record(item).error(f"its voltage level has no bus {node[1]!r:.60}")
            if node not in self._ids and terminals[node] > 1:  # a lone terminal is behind an open switch
                self._ids[node] = "_".join(node)
                parts.add_bus(_record(item), self._ids[node])

    def _root(self, node: _Node) -> _Node:
        while (above := self._parents.get(node, node)) != node:
            self._parents[node] = node = self._parents.get(above, above)
        return node

    def _level(self, item: Element, side: str) -> str:
        name = self._homes.get(item) or _record(item).text(f"voltageLevelId{side}")
        if name not in self._levels:
            raise _record(item).error(f"there is no voltage level {name!r:.60}")
        return name

    def _node(self, item: Element, side: str) -> _Node | None:
        place = item.get(f"node{side}") or item.get(f"bus{side}")
        return self._root((self._level(item, side), place.strip())) if place else None

    def at(self, item: Element, side: str = "") -> str:
        """The terminal's bus, or nothing if it is disconnected."""
        return self._ids.get(self._node(item, side) or ("", ""), "")

    def kv(self, item: Element, side: str = "") -> float:
        """The terminal's nominal voltage."""
        return _record(self._levels[self._level(item, side)]).positive("nominalV")


class _Reader:
    def __init__(self, root: Element) -> None:
        self.parts = parts = Parts(BASE_MVA)
        self._buses = _Buses(root, parts)
        self._halves = {item.get("id", ""): item for tag in _BOUNDARIES for item in root.iter(tag)}
        readers = {
            "load": self._add_load,
            "shunt": self._add_shunt,
            "shuntCompensator": self._add_shunt,
            "generator": self._add_unit,
            "line": self._add_line,
            "tieLine": self._add_tie,
            "twoWindingsTransformer": self._add_transformer,
            "threeWindingsTransformer": self._add_three_winding,
        }
        counts = Counter[str]()
        for item in root.iter():
            counts[item.tag] += 1
            if item.tag in readers:
                readers[item.tag](item)
        for item in self._halves.values():
            self._add_boundary(item)
        parts.isolate_unfed()
        for tag, noun in _NOT_MODELLED.items():
            parts.leave_out(counts[tag], noun)

    def _add_load(self, item: Element) -> None:
        if bus := self._buses.at(item):
            self.parts.add_demand(record := _record(item), bus, record.number("p0"))

    def _add_shunt(self, item: Element) -> None:
        record, bus, kv = _record(item), self._buses.at(item), self._buses.kv(item)
        count, siemens = record.whole("sectionCount", "currentSectionCount", default=0), 0.0
        for model in item.iterfind("shuntLinearModel"):
            siemens = count * _record(model, item).number("gPerSection", default=0)
        for section in item.findall("shuntNonLinearModel/section")[: max(count, 0)][-1:]:
            siemens = _record(section, item).number("g", default=0)
        self.parts.add_demand(record, bus, siemens * kv * kv, bool(bus))

    def _add_unit(self, item: Element) -> None:
        record, bus = _record(item), self._buses.at(item)
        unit = Unit(bus, record.limit("minP"), record.limit("maxP"), bool(bus), id=record.text("id"))
        unit.name = item.get("name", "")
        self.parts.add_unit(record, unit)
        self.parts.aliases.append((unit.id, self.parts.next_id("g")))

    def _ratings(self, *ends: tuple[Element, str]) -> list[float]:
        """The lowest of all limits in force. In an emergency each gives way to its lowest temporary one."""
        normal = emergency = math.inf
        for item, side in ends:
            for limits in self._limits(item, side):
                scale = math.sqrt(3) * self._buses.kv(item, side) / 1000 if "current" in limits.tag else 1.0
                permanent = _limit(item, limits, "permanentLimit")
                steps = (_limit(item, step, "value") for step in limits.iterfind("temporaryLimit"))
                temporary = min(filter(math.isfinite, steps), default=permanent)
                normal = min(normal, scale * min(permanent, temporary))
                emergency = min(emergency, scale * temporary)
        return [normal, 0.0, emergency]

    def _limits(self, item: Element, side: str) -> Iterator[Element]:
        kinds = ("currentLimits", "activePowerLimits", "apparentPowerLimits")
        yield from (
            child for child in item if child.tag.removesuffix(side) in kinds and child.tag.endswith(side)
        )
        keys = (f"selectedOperationalLimitsGroupId{plural}{side}" for plural in ("", "s"))
        chosen = _record(item).text(*keys, default="")
        groups = item.findall(f"operationalLimitsGroup{side}")
        if groups and not chosen:
            self.parts.warn("Groups of limits on {}, since none is selected.", item.get("id"))
        for group in groups:
            if group.get("id") in (chosen, *(name.strip('"') for name in chosen.split(","))):
                yield from (child for child in group if child.tag in kinds)

    def _add(self, item: Element, ends: list[tuple[Element, str]], ohms: float, siemens: list[float]) -> None:
        start, end = (self._buses.at(*terminal) for terminal in ends)
        kv = [self._buses.kv(*terminal) for terminal in ends]
        line = Branch(
            start, end, ohms * BASE_MVA / (kv[0] * kv[1]), self._ratings(*ends), bool(start and end)
        )
        line.id, line.name = _record(item).text("id"), item.get("name", "")
        losses = [g * v * v for g, v in zip(siemens, kv, strict=True)]
        # Between two nominal voltages, PowSyBl's importers add a conductance that only cancels the step.
        if kv[0] != kv[1] and ohms:
            step = (1 / complex(_record(item).number("r", default=0), ohms)).real * (kv[0] - kv[1])
            net = round(losses[0] + step * kv[0], 9), round(losses[1] - step * kv[1], 9)
            losses = min(losses, list(net), key=lambda pair: abs(pair[0]) + abs(pair[1]))
        self.parts.add_branch(_record(item), line, losses)

    def _add_line(self, item: Element) -> None:
        record = _record(item)
        siemens = [record.number(key, default=0) for key in ("g1", "g2")]
        self._add(item, [(item, "1"), (item, "2")], record.number("x"), siemens)

    def _add_tie(self, item: Element) -> None:
        """Two halves in series. Up to version 1.9 they are written into the tie line itself."""
        record = _record(item)
        if record.key("x_1"):
            siemens = [sum(record.number(f"g{end}_{half}", default=0) for end in "12") for half in "12"]
            return self._add(
                item, [(item, "1"), (item, "2")], record.number("x_1") + record.number("x_2"), siemens
            )
        halves = []
        for side in "12":
            if (name := record.text(*(f"{tag}Id{side}" for tag in _BOUNDARIES))) not in self._halves:
                raise record.error(f"there is no unpaired boundary line {name!r:.60}")
            halves.append(self._halves.pop(name))
            self.parts.aliases.append((record.text("id"), name))
        ohms = sum(_record(half).number("x") for half in halves)
        self._add(
            item, [(half, "") for half in halves], ohms, [_record(h).number("g", default=0) for h in halves]
        )

    def _add_boundary(self, item: Element) -> None:
        """A line to a bus of its own, which draws what the rest of the world takes."""
        record, bus, kv = _record(item), self._buses.at(item), self._buses.kv(item)
        line = Branch(bus, f"{record.text('id')}:boundary", record.number("x") * BASE_MVA / (kv * kv))
        line.ratings, line.on = self._ratings((item, "")), bool(bus)
        line.id, line.name = record.text("id"), item.get("name", "")
        if bus:
            self.parts.add_bus(record, line.end)
            power = record.number("p0") - record.number("generationTargetP", default=0)
            self.parts.add_demand(record, line.end, power)
        self.parts.add_branch(record, line, (record.number("g", default=0) * kv * kv, 0))

    def _winding(self, item: Element, side: str, leg: str, rated: float, kv: float) -> tuple[Branch, float]:
        """An ideal transformer at the terminal, then the impedance at `kv`. Also the MW that it draws."""
        record = _record(item)
        ratio = rated / record.positive(f"ratedU{side}") * self._buses.kv(item, side) / kv
        ohms, siemens, shift = record.number(f"x{leg}"), record.number(f"g{leg}", default=0), 0.0
        for changer in (*item.iterfind(f"ratioTapChanger{leg}"), *item.iterfind(f"phaseTapChanger{leg}")):
            setting, steps = _record(changer, item), changer.findall("step")
            position = setting.whole("tapPosition") - setting.whole("lowTapPosition", default=0)
            if not 0 <= position < len(steps):
                raise record.error("its tapPosition is not among its steps")
            step = _record(steps[position], item)
            ratio *= step.positive("rho", default=1.0)
            ohms *= 1 + step.number("x", default=0) / 100
            siemens *= 1 + step.number("g", default=0) / 100
            shift -= step.number("alpha", default=0)
        bus, ratings = self._buses.at(item, side), self._ratings(*((item, end) for end in leg or "12"))
        line = Branch(bus, "", ohms * BASE_MVA / (kv * kv * ratio), ratings, bool(bus), shift)
        line.name = item.get("name", "")
        return line, siemens * kv * kv * ratio * ratio

    def _add_transformer(self, item: Element) -> None:
        record = _record(item)
        line, loss = self._winding(item, "1", "", record.positive("ratedU2"), self._buses.kv(item, "2"))
        line.id, line.end = record.text("id"), self._buses.at(item, "2")
        line.on &= bool(line.end)
        self.parts.add_branch(record, line, (loss, 0))

    def _add_three_winding(self, item: Element) -> None:
        record = _record(item)
        kv = record.positive("ratedU0", "ratedU1")
        windings = [self._winding(item, side, side, kv, kv) for side in "123"]
        legs, losses = zip(*windings, strict=True)
        self.parts.add_star(record, legs, losses, star=record.text("id"))


def _limit(item: Element, limits: Element, key: str) -> float:
    if limits.get(key) == "NaN":
        return math.inf
    if (value := _record(limits, item).limit(key, default=math.inf)) <= 0:
        raise _record(item).error(f"its {key} must be above 0, not {value:g}")
    return value
