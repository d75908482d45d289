"""Metres from a datum, against PROJ."""

from math import hypot, inf, isnan, nan

import numpy as np
import pytest

from sse_ros.messages.geodesy import Datum

pyproj = pytest.importorskip('pyproj')

PLACES = [(47.4, 8.5), (0, 0), (-33.9, 151.2), (64, -179.999), (89.99, 30), (-90, 0), (10, 350)]
EARTH = pyproj.Geod(ellps='WGS84')


def around(place, distance):
    """Bearings in radians, and the latitudes and longitudes at that distance."""
    for bearing in range(0, 360, 25):
        longitude, latitude, _ = EARTH.fwd(place[1], place[0], bearing, distance)
        yield np.radians(bearing), latitude, longitude


@pytest.mark.parametrize('place', PLACES)
@pytest.mark.parametrize(('distance', 'error'), [(1, 1e-6), (1e4, 1e-4), (1e5, 0.05), (1e6, 50)])
def test_east_and_north_follow_the_geodesic(place, distance, error):
    for bearing, *fix in around(place, distance):
        true = [distance * np.sin(bearing), distance * np.cos(bearing), 12]
        assert Datum(*place, 0).local(*fix, 12) == pytest.approx(true, abs=error, rel=0)


@pytest.mark.parametrize('place', PLACES[:4])
def test_near_a_high_datum_they_are_the_tangent_plane(place):
    plane = pyproj.Transformer.from_pipeline(
        '+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 '
        f'+lat_0={place[0]} +lon_0={place[1]} +h_0=3000'
    )
    for _, latitude, longitude in around(place, 5000):
        found = Datum(*place, 3000).local(latitude, longitude, 3000)
        assert found[:2] == pytest.approx(plane.transform(longitude, latitude, 3000)[:2], abs=1e-3)


@pytest.mark.parametrize('place', PLACES)
def test_a_fix_anywhere_keeps_its_distance_and_comes_back(place):
    datum, rng = Datum(*place, 400), np.random.default_rng(0)
    antipode = -place[0], place[1] - 180
    fixes = [antipode, (90, 0), (-90, 0), *rng.uniform((-90, -180), (90, 180), (300, 2))]
    fixes += [fix for distance in (1, 3e4, 5e4) for _, *fix in around(antipode, distance)]
    for latitude, longitude in fixes:
        local = datum.local(latitude, longitude, -7)
        distance = EARTH.inv(place[1], place[0], longitude, latitude)[2]
        assert hypot(*local[:2]) == pytest.approx(distance, rel=0.006, abs=1e-6)
        back = datum.geodetic(local)
        assert EARTH.inv(back[1], back[0], longitude, latitude)[2] < 1e-6 and back[2] == -7


def test_no_altitude_moves_a_fix_sideways():
    datum = Datum(47, 8, 400)
    for altitude in (-6.3e6, 1e9, inf, nan):
        assert datum.local(47.01, 8.02, altitude)[:2] == datum.local(47.01, 8.02, 400)[:2]


def test_degrees_that_name_no_place_do_not_land_on_the_datum():
    datum = Datum(47, 8, 400)
    for fix in [(133, 188), (407, 8), (47, 728), (inf, 8), (47, nan)]:
        assert all(map(isnan, datum.local(*fix, 400)[:2]))
    assert isnan(datum.geodetic([inf, 0, 0])[0])
