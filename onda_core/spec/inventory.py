"""What [inventory] needs of the other tables."""

from onda_core.atoms.centroid import AutoCompression
from onda_core.atoms.compression import NoCompression
from onda_core.confidence.calibration import CalibratedRadius
from onda_core.confidence.radii import FixedRadius
from onda_core.errors import SpecError
from onda_core.inventory.look_ahead import PERIODS
from onda_core.inventory.shelves import Shelves
from onda_core.model.costs.base import Cost
from onda_core.model.costs.newsvendor import Newsvendor
from onda_core.spec.tables import Tables

_ONE_FORECAST = (
    'forecast.kind = "given" has a forecast for the next sample only, and a lead time needs one '
    'for each sample up to the order\'s arrival. Use "pooled" with your forecast among '
    "forecast.features, and give the coming ones with expect(features=...); or a lead_time of 0"
)


def shelves_of(tables: Tables, cost: Cost) -> Shelves | None:
    inventory = tables.inventory
    if tables.samples.sales and (inventory is None or inventory.unmet != "lost"):
        raise SpecError(
            'samples.sales needs an [inventory] table with unmet = "lost", to know the stock; '
            "without one, send sold_out beside the samples"
        )
    if inventory is None:
        return None
    needs = {
        'cost.kind = "newsvendor"': isinstance(cost, Newsvendor),
        'transport.kind = "l1"': tables.transport.kind == "l1",
        'a radius that is "calibrated" or "fixed"': isinstance(
            tables.radius, CalibratedRadius | FixedRadius
        ),
        'a compression that is "auto" or "none"': isinstance(
            tables.compression, AutoCompression | NoCompression
        ),
        'a forecast other than "volatility"': tables.forecast.kind != "volatility",
        "a spec without [trading]": tables.trading is None,
        "a spec without limits": not tables.limit,
        "a spec without samples.prices": not tables.samples.prices,
        "a spec without solver.target_margin": tables.solver.target_margin is None,
    }
    for need, is_met in needs.items():
        if not is_met:
            raise SpecError(f"inventory needs {need}")
    shelves = inventory.build(cost.dimension, tables.columns)
    if shelves.longest and tables.forecast.kind == "given":
        raise SpecError(_ONE_FORECAST)
    return shelves


def horizons_of(shelves: Shelves | None, forecast: str) -> int:
    """The coming samples that an order looks at.

    The quantile is the best order under backorders, with no leftovers, and for steady demand with
    no lead time.
    """
    if shelves is None:
        return 1
    is_plain = shelves.least or not shelves.most or forecast == "given"
    return shelves.longest + (
        1 if is_plain or (forecast == "none" and not shelves.longest) else PERIODS
    )
