"""Time zones come from the package tzdata, whatever the system has."""

import pickle
import zoneinfo
from importlib.resources import files

from onda_core.intake import zone
from onda_core.intake.times import SECOND


def test_the_systems_own_rules_are_not_used(tmp_path):
    (tmp_path / "Europe").mkdir()
    tokyo = files("tzdata").joinpath("zoneinfo", "Asia", "Tokyo").read_bytes()
    (tmp_path / "Europe" / "Berlin").write_bytes(tokyo)
    zoneinfo.reset_tzpath([tmp_path])
    zoneinfo.ZoneInfo.clear_cache()
    zone._rules_of.cache_clear()
    try:
        assert zone.Zone("Europe/Berlin").offset(0) == 3600 * SECOND
    finally:
        zoneinfo.reset_tzpath()
        zoneinfo.ZoneInfo.clear_cache()


def test_a_zone_can_be_pickled():
    assert pickle.loads(pickle.dumps(zone.Zone("Asia/Kolkata"))).offset(0) == 19_800 * SECOND
