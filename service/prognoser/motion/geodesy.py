"""Latitude and longitude as metres east and north of an origin, by the azimuthal equidistant projection.

Distances and bearings from the origin are kept, so it holds across the date line and at the poles. The sphere's angles
are scaled by the WGS 84 ellipsoid's two radii of curvature at the origin, which is right to 0.1% within 300 km.
"""

from typing import Any

import numpy as np

from prognoser.compiled.compiling import kernel

_EQUATORIAL_RADIUS_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990_14e-3


@kernel
def project(latitude_deg: Any, longitude_deg: Any, origin_latitude_deg: Any, origin_longitude_deg: Any) -> Any:
    """East and north in metres, for one place or for arrays of them."""
    latitude, origin = np.radians(latitude_deg), np.radians(origin_latitude_deg)
    longitude = np.radians(longitude_deg - origin_longitude_deg)
    east, towards_axis = np.cos(latitude) * np.sin(longitude), np.cos(latitude) * np.cos(longitude)
    north = np.cos(origin) * np.sin(latitude) - np.sin(origin) * towards_axis
    up = np.sin(origin) * np.sin(latitude) + np.cos(origin) * towards_axis
    chord = np.maximum(np.hypot(east, north), 1e-15)
    flattened = 1 - _ECCENTRICITY_SQUARED * np.sin(origin) ** 2
    scale_m = np.arctan2(chord, up) / chord * _EQUATORIAL_RADIUS_M / np.sqrt(flattened)
    return scale_m * east, scale_m * north * (1 - _ECCENTRICITY_SQUARED) / flattened
