"""The `[sensors]` table of a model whose readings are known by name."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from oed.config.domains import Domain
from oed.config.models.pest.linearized_tables import NamedSensorsTable
from oed.config.models.pest.output_names import OutputNames
from oed.config.models.pest.roles import Roles, assign_roles
from oed.config.models.pest.site_list import SiteList
from oed.config.zones import Area
from oed.core.errors import InputError, some_names
from oed.core.sensors import Sensors
from oed.core.settings import DesignSettings
from oed.core.space import Space
from oed.files.gis.crs import CoordinateSystem


@dataclass(eq=False)
class NamedNetwork:
    """The sensors that a `[sensors]` table makes of a model's outputs.

    Attributes:
        outputs_read: The name of the output that each of the `sensors` reads.
        noise_sources: For the existing readings and for the candidates, how many took their noise
            from where.
    """

    table: NamedSensorsTable
    outputs: OutputNames
    forecasts: Sequence[str]
    site_crs: str | None
    settings: DesignSettings
    warnings: list[str] = field(default_factory=list)
    understood: dict[str, str] = field(default_factory=dict)
    noise_sources: dict[str, Counter[str]] = field(default_factory=dict)
    forbidden: Area = field(default_factory=lambda: Area([], []))

    def __post_init__(self) -> None:
        table, outputs = self.table, self.outputs
        self._sites = self._read_sites()
        marked = self._sites.existing() if self._sites else {}
        offered = [] if self.settings.budget == 0 else table.candidates
        roles = assign_roles(
            outputs, self.forecasts, offered, table.existing, table.exclude, marked
        )
        self.warnings += roles.warnings
        names = [*roles.candidates, *roles.existing]
        if not names:
            raise InputError("No output is a reading. Set sensors.candidates or sensors.existing.")
        points = self._sites.points(names) if self._sites else np.zeros((len(names), 0))
        group = self._groups(roles)
        sensors = Sensors(
            points,
            [*self._noise(roles.candidates, False), *self._noise(roles.existing, True)],
            [outputs.shown(name) for name in names],
            group=group,
            cost=self._costs(roles, group),
            existing=np.arange(len(names)) >= len(roles.candidates),
            located=~np.isnan(points).any(axis=1),
        )
        self.sensors = self._permitted(sensors)
        self.outputs_read = [name.lower() for name in self.sensors.names]

    @property
    def crs(self) -> CoordinateSystem | None:
        """The system of the sensors' coordinates."""
        return self._sites.table.site if self._sites else None

    def _read_sites(self) -> SiteList | None:
        if self.table.file is None:
            return None
        sites = SiteList.read(self.table.file, self.table.options(), self.outputs, self.site_crs)
        read = ", ".join(key for key in sites.table.columns if key in sites.table)
        self.understood["sensors.file"] = (
            f"{self.table.file.name}: {len(sites.table):,} rows with {read}, for "
            f"{len(sites.row_of):,} outputs"
        )
        if sites.unmatched:
            self.warnings.append(
                f"{self.table.file.name}: {len(sites.unmatched)} row(s) match no output of the "
                f"model, and are not used. They are {some_names(sites.unmatched)}."
            )
        return sites

    def _groups(self, roles: Roles) -> list[str]:
        """Return each reading's site. What is already read at a site is a site of its own."""
        names = [*roles.candidates, *roles.existing]
        sites: dict[str, str] = {}
        if self.table.group is not None:
            search = re.compile(self.table.group, re.IGNORECASE).search
            found = ((name, search(self.outputs.shown(name))) for name in names)
            sites = {name: match[1] for name, match in found if match and match[1]}
            if not sites:
                cause = f"The expression fits none of the names, such as {some_names(names)}."
                raise InputError(cause, key="sensors.group")
        sites |= self._sites.sites() if self._sites else {}
        new, old = (
            [sites.get(name) or self.outputs.shown(name) for name in role]
            for role in (roles.candidates, roles.existing)
        )
        offered = set(new)
        return [*new, *(f"{site} (so far)" if site in offered else site for site in old)]

    def _noise(self, names: list[str], existing: bool) -> list[float]:
        """Return each reading's noise from the first source that gives one."""
        table, entries = self.table, self.outputs.observations.values()
        sources = {
            "sensors.file": self._sites.numbers("noise") if self._sites else {},
            "sensors.noise": self.outputs.spread(table.noise, "sensors.noise"),
            "standard_deviation": {e.name: e.std for e in entries if e.std > 0},
            "1 / weight": {e.name: 1 / e.weight for e in entries if e.weight > 1e-60},
        }
        order = list(sources)
        if existing and isinstance(table.existing_noise, str):
            own = ["1 / weight"] if table.existing_noise == "weights" else order[2:]
            order = ["sensors.file", *own, *order]
        elif existing:
            key = "sensors.existing_noise"
            sources[key] = self.outputs.spread(table.existing_noise, key)
            order = ["sensors.file", key, "1 / weight", *order]
        taken = {name: next((key for key in order if name in sources[key]), "") for name in names}
        if lacking := [name for name in names if not taken[name]]:
            raise InputError(
                f"sensors.noise is missing for {some_names(lacking)}. Give the standard deviation "
                'of a reading: one number, or a table such as { "h_*" = 0.1, "q_*" = 50 }.'
            )
        if names:
            self.noise_sources["existing" if existing else "candidates"] = Counter(taken.values())
        stated = sources["standard_deviation"]
        weighed = {n: sources["1 / weight"][n] for n in names if taken[n] == "1 / weight"}
        if off := [n for n, noise in weighed.items() if not 0.5 < stated.get(n, noise) / noise < 2]:
            self.warnings.append(
                f"The noise of {len(off)} existing reading(s) is 1 / weight, which is far from "
                f"their standard_deviation: {weighed[off[0]]:.3g} and {stated[off[0]]:.3g} for "
                f"'{off[0]}'. If the weights only balance the objective, set "
                'sensors.existing_noise = "standard_deviation".'
            )
        return [sources[taken[name]][name] for name in names]

    def _costs(self, roles: Roles, group: list[str]) -> list[float]:
        given = self.outputs.spread(self.table.cost, "sensors.cost")
        given |= self._sites.numbers("cost") if self._sites else {}
        sites = group[: len(roles.candidates)]
        prices: dict[str, float] = {}
        for name, site in zip(roles.candidates, sites, strict=True):
            if name in given and prices.setdefault(site, given[name]) != given[name]:
                raise InputError(
                    f"The readings of '{site}' differ in cost. Give one price for the whole site.",
                    key="sensors.cost",
                )
        unpriced = [site for site in dict.fromkeys(sites) if site not in prices]
        if unpriced and (self.settings.money or prices):
            raise InputError(
                f"sensors.cost is missing for {some_names(unpriced)}. Give one number, a table "
                "from patterns to prices, or a column 'cost' in sensors.file."
            )
        return [prices.get(site, 1.0) for site in sites] + [1.0] * len(roles.existing)

    def _permitted(self, sensors: Sensors) -> Sensors:
        """Leave out the candidates that lie in a forbidden zone, or cannot be shown not to."""
        zones, points = self.table.forbidden, sensors.points[sensors.located]
        key = "sensors.forbidden" if zones else "design.spacing" if self.settings.spacing else None
        if key and not points.size:
            cause = "This needs coordinates. Give sensors.file, a table of name, x and y."
            raise InputError(cause, key=key)
        barred = ~sensors.located & ~sensors.existing
        if barred.any():
            fate = f"are left out, since {key} needs them" if key else "are on no map"
            self.warnings.append(
                f"{barred.sum()} candidate(s) have no coordinates in sensors.file, and {fate}. "
                f"They are {some_names(sensors.take(barred).names)}."
            )
        if key is None:
            return sensors
        if zones:
            domain = Domain(Space(points, np.ones(len(points))), self.crs)
            self.forbidden = Area.of(zones, domain, key)
            inside = self.forbidden.holds(sensors.points) & ~sensors.existing
            self.understood[key] = f"{len(set(sensors.site[inside]))} site(s) left out"
            barred |= inside
        barred = np.isin(sensors.site, sensors.site[barred])
        if barred.any() and (barred | sensors.existing).all():
            raise InputError("This leaves no candidate. Check the coordinates.", key=key)
        return sensors.take(~barred)
