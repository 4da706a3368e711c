"""Positions and mounts of known telescopes.

Positions are those in the antenna tables of the EHT's release 2023-D01-01 and of the
VLBA-BU-BLAZAR programme's files. The GLT's is from the ngEHT analysis challenges. The other
positions are from the array tables of eht-imaging. The mounts are those of the EHT's files and of
ngehtsim's table of sites, but for Yebes, which that table and eht-imaging call alt-az: it has
Nasmyth foci, and JIVE gives it the right-handed one in the EVN's files. The KVN's
positions are from the geodetic ones in the GaMVAs package.
"""

import math
from dataclasses import replace

from polmem.core.array import Array, Station
from polmem.core.observation import Observation

_LEFT, _RIGHT = "nasmyth-left", "nasmyth-right"
_ROWS = (
    # name, other names, X, Y, Z in metres, mount, feed angle in degrees
    ("ALMA", "AA", 2225061.3, -5440061.7, -2481681.2, "alt-az", 0),
    ("APEX", "AP AX", 2225039.5, -5441197.6, -2479303.4, _RIGHT, 0),
    ("GLT", "GL", 541647.0, -1388536.0, 6180829.0, "alt-az", 0),
    ("JCMT", "JC MM", -5464584.7, -2493001.2, 2150654.0, "alt-az", 0),
    ("LMT", "LM", -768715.6, -5988507.1, 2063354.9, _LEFT, 0),
    ("NOEMA", "NN PDB PB", 4523998.4, 468045.2, 4460309.8, "alt-az", 0),
    ("PV", "IRAM", 5088967.7, -301681.2, 3825012.2, _LEFT, 0),
    ("SMA", "SM SR SW", -5464555.5, -2492928.0, 2150797.2, _LEFT, 45),
    ("SMT", "AZ MG", -1828796.2, -5054406.8, 3427865.2, _RIGHT, 0),
    ("SPT", "SP SZ", 809.8, -816.8, -6359568.7, "alt-az", 0),
    ("BR", "", -2112065.2, -3705356.5, 4726813.7, "alt-az", 0),
    ("FD", "", -1324009.3, -5332182.0, 3231962.4, "alt-az", 0),
    ("HN", "", 1446374.9, -4447939.7, 4322306.2, "alt-az", 0),
    ("KP", "KT", -1995678.8, -5037317.7, 3357328.0, "alt-az", 0),
    ("LA", "", -1449752.6, -4975298.6, 3709123.8, "alt-az", 0),
    ("MK", "", -5464075.2, -2495248.1, 2148297.4, "alt-az", 0),
    ("NL", "", -130872.5, -4762317.1, 4226851.0, "alt-az", 0),
    ("OV", "", -2409150.4, -4478573.1, 3838617.3, "alt-az", 0),
    ("PT", "", -1640953.9, -5014816.0, 3575411.8, "alt-az", 0),
    ("SC", "", 2607848.6, -5488069.5, 1932739.7, "alt-az", 0),
    ("EB", "EF", 4033947.2, 486990.9, 4900431.0, "alt-az", 0),
    ("GBT", "GB", 882590.0, -4924873.0, 3943729.0, "alt-az", 0),
    ("YS", "", 4848761.8, -261484.1, 4123085.1, _RIGHT, 0),
    ("KYS", "KY KVNYS", -3042281.0, 4045913.0, 3867392.0, "alt-az", 0),
    ("KUS", "KU KVNUS", -3287276.0, 4023453.0, 3687386.0, "alt-az", 0),
    ("KTN", "KVNTN", -3171730.0, 4292681.0, 3481057.0, "alt-az", 0),
    ("KPC", "KC KVNPC", -3149228.0, 3966415.0, 3864840.0, "alt-az", 0),
)
SITES = {
    name: Station(name, (x, y, z), mount=mount, feed_angle=f"{feed}deg")
    for name, _, x, y, z, mount, feed in _ROWS
}
_BY_NAME = {alias: SITES[row[0]] for row in _ROWS for alias in (row[0], *row[1].split())}

# Tables disagree by kilometres on where an array's centre is, yet the SMA is 180 m from the JCMT.
_METRES_WITH_NAME = 5000
_METRES_WITHOUT_NAME = 80
_ONE_SITE = 50e3  # metres: the VLA spans 36 km
_MIXED_MOUNTS_HZ = 100e9
PLACEHOLDER = "Every station is listed as alt-az"


def known_site(station: Station) -> Station | None:
    """Return the telescope that ``station`` is, by a name that fits its place or by place."""
    named = _BY_NAME.get(station.name.upper())
    if station.position is None:
        return named

    def distance(site: Station) -> float:
        return math.dist(site.position or (), station.position or ())

    if named is not None and distance(named) < _METRES_WITH_NAME:
        return named
    nearest = min(SITES.values(), key=distance)
    return nearest if distance(nearest) < _METRES_WITHOUT_NAME else None


def with_known_mounts(array: Array, *, override: bool = False) -> Array:
    """Give known telescopes their mounts and feed angles, where the array states none.

    ``override`` replaces a stated alt-az too, which is what the EHT's files call every station.
    """

    def mounted(station: Station) -> Station:
        site = known_site(station)
        if site is None or station.mount not in (None, "alt-az" if override else None):
            return station
        return replace(station, mount=site.mount, feed_angle=station.feed_angle or site.feed_angle)

    return Array(map(mounted, array), name=array.name)


def without_placeholders(
    stations: list[Station], frequency: float, notes: list[str]
) -> list[Station]:
    """Withdraw the mounts of a table that calls every station alt-az, where that cannot be so.

    Writers that know no mounts fill the column with alt-az. A known telescope then gets its own.
    At millimetre wavelengths many have Nasmyth foci, so the others are unknown too, unless they
    share a site and hence a design.
    """
    if {station.mount for station in stations} != {"alt-az"}:
        return stations
    places = [station.position for station in stations if station.position]
    one_site = len(places) > 2 and max(math.dist(places[0], each) for each in places) < _ONE_SITE
    sites = [known_site(station) for station in stations]
    if frequency > _MIXED_MOUNTS_HZ and not one_site:
        suspect = stations
    else:
        suspect = [
            s for s, site in zip(stations, sites, strict=True) if site and site.mount != "alt-az"
        ]
    if suspect:
        which = (
            "the mounts"
            if suspect is stations
            else f"the mount of {', '.join(s.name for s in suspect)}"
        )
        notes.append(f"{PLACEHOLDER}, which is taken as no record of {which}.")
    return [replace(each, mount=None) if each in suspect else each for each in stations]


def mounted_stations(obs: Observation) -> Array:
    """Return the stations that have data, known telescopes with their mounts."""
    used = (obs.array[name] for name in obs.stations)
    return with_known_mounts(Array(used, name=obs.array.name))
