"""Producers' names, units and standard names, made fit for a store, for netCDF and for CF.

They are often nearly right: NASA's own chlorophyll files misspell their standard name.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

# Short enough for any file system's 255 bytes, with the longest suffix added.
_LONGEST = 160
_RESERVED = ("zarr.json", "con", "prn", "aux", "nul")


def harmless(name: object) -> str:
    """A name that stays one plain path component on every system. Ordinary names are unchanged.

    >>> [harmless(name) for name in ("chlor_a", "température de l-eau", "../../x", "mg/m3", "")]
    ['chlor_a', 'température de l-eau', 'x', 'mg_m3', 'unnamed']
    """
    text = unicodedata.normalize("NFC", str(name))
    text = re.sub(r"[^\w .()+,=@°-]", "_", text)
    # Zarr keeps a leading "." and "__" for itself, and netCDF wants a letter or digit first.
    text = re.sub(r"^(?!_[^\W_])[\W_]+", "", text)
    return text.encode()[:_LONGEST].decode(errors="ignore").rstrip(". ") or "unnamed"


def is_one_folder(name: object) -> bool:
    """Whether a name read back from a store stays directly inside it."""
    return isinstance(name, str) and re.fullmatch(r"\w[^/\\:]*", name) is not None


class Namer:
    """Hands out harmless names that differ from each other, whatever their letter case.

    >>> namer = Namer(["status", "noise_variance"])
    >>> namer.take("Status", "_kriged"), namer.take("noise", "_kriged", ["", "_variance"])
    ('Status_kriged', 'noise_kriged')
    """

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = {name.casefold() for name in (*taken, *_RESERVED)}

    def take(self, name: object, escape: str, endings: Sequence[str] = ("",)) -> str:
        """Reserve a name with each of `endings`, adding `escape` to it until all are free."""
        stem = harmless(name)
        while not self._taken.isdisjoint(family := {(stem + end).casefold() for end in endings}):
            stem += escape
        self._taken |= family
        return stem


# UDUNITS refuses these, or reads "degrees C" as an angle times a coulomb.
_UNITS = {
    r"(deg(rees?)?\.? |[°º] |º)?c|(deg(rees?)?\.? )(celsius|centigrade)": "degree_C",
    r"(deg(rees?)?\.? |[°º] |º)(f|fahrenheit)": "degree_F",
    r"(deg(rees?)?\.? |[°º] ?)(k|kelvin)": "K",
    r"psu|pss(-?78)?|practical salinity units?|‰": "1e-3",
    r"unitless|dimensionless|none|n/?a|fraction|-": "1",
}

_CHLOROPHYLL = "mass_concentration_of_chlorophyll_a_in_sea_water"
_MISSPELT = {"mass_concentration_chlorophyll_concentration_in_sea_water": _CHLOROPHYLL}

# The part of CF's table, of over 5,000 names, that fields worth kriging commonly have.
STANDARD_NAMES = frozenset(
    """
    air_pressure air_pressure_at_mean_sea_level air_temperature air_temperature_anomaly altitude
    concentration_of_chlorophyll_in_sea_water depth dew_point_temperature
    eastward_sea_water_velocity eastward_wind lwe_thickness_of_precipitation_amount
    mass_concentration_of_chlorophyll_a_in_sea_water mass_concentration_of_chlorophyll_in_sea_water
    mass_concentration_of_oxygen_in_sea_water mass_concentration_of_suspended_matter_in_sea_water
    mole_concentration_of_dissolved_molecular_oxygen_in_sea_water
    mole_concentration_of_nitrate_in_sea_water mole_concentration_of_phosphate_in_sea_water
    mole_concentration_of_silicate_in_sea_water moles_of_nitrate_per_unit_mass_in_sea_water
    moles_of_oxygen_per_unit_mass_in_sea_water northward_sea_water_velocity northward_wind
    ocean_mixed_layer_thickness precipitation_amount precipitation_flux rainfall_rate
    relative_humidity sea_floor_depth_below_geoid sea_floor_depth_below_sea_surface
    sea_ice_area_fraction sea_ice_thickness sea_surface_foundation_temperature
    sea_surface_height_above_geoid sea_surface_height_above_mean_sea_level
    sea_surface_height_above_sea_level sea_surface_salinity sea_surface_skin_temperature
    sea_surface_subskin_temperature sea_surface_temperature sea_surface_wave_significant_height
    sea_water_absolute_salinity sea_water_conservative_temperature sea_water_density
    sea_water_ph_reported_on_total_scale sea_water_potential_temperature
    sea_water_practical_salinity sea_water_pressure sea_water_salinity sea_water_speed
    sea_water_temperature sea_water_temperature_anomaly sea_water_turbidity
    secchi_depth_of_sea_water soil_temperature specific_humidity surface_air_pressure
    surface_altitude surface_downwelling_photosynthetic_photon_flux_in_air
    surface_geostrophic_eastward_sea_water_velocity surface_geostrophic_northward_sea_water_velocity
    surface_partial_pressure_of_carbon_dioxide_in_sea_water surface_temperature
    surface_temperature_anomaly
    volume_attenuation_coefficient_of_downwelling_radiative_flux_in_sea_water wind_speed
    """.split()  # noqa: SIM905
)


def in_cf_words(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """A variable's attributes. What had to be changed or dropped is kept under `source_*`.

    >>> in_cf_words({"units": "deg C", "standard_name": "sea_temp"})
    {'units': 'degree_C', 'source_units': 'deg C', 'source_standard_name': 'sea_temp'}
    """
    result = dict(attrs)
    units, given = str(attrs.get("units", "")), str(result.pop("standard_name", ""))
    name = _MISSPELT.get(given, given)
    for pattern, spelling in _UNITS.items():
        if re.fullmatch(pattern, units.strip(), re.IGNORECASE):
            is_practical = spelling == "1e-3" and name == "sea_water_practical_salinity"
            result |= {"units": "1" if is_practical else spelling, "source_units": units}
    if name in STANDARD_NAMES and units:  # A standard name demands units.
        result["standard_name"] = name
    if given and result.get("standard_name") != given:
        result["source_standard_name"] = given
    return result
