"""Building the stages that depend on the model's dynamics."""

from onda_core.forecast.sold_out import SoldOut
from onda_core.spec.model import Model
from onda_core.spec.tables import Tables
from onda_core.stages.atoms import Atoms, SampleAtoms
from onda_core.stages.forecast import ForecastStage
from onda_core.stages.paths import PathAtoms
from onda_core.stages.radius import RadiusStage


def forecast_stage(tables: Tables, model: Model) -> ForecastStage:
    """Return the stage that forecasts as far ahead as the dynamics look."""
    width, dynamics = model.problem.cost.dimension, model.dynamics
    forecaster = tables.forecast.build(width, tables.zone, dynamics.horizon, dynamics.delay + 1)
    stage = ForecastStage(forecaster, width, tables.zone, dynamics.horizon)
    if not dynamics.moves_with_samples:  # paths see to their own errors
        stage.renew_errors(tables.window)
    else:
        stage.on_samples = dynamics.learn
    if model.newsvendor:
        sold_out = SoldOut(width, tables.window, tables.solver.seed)
        stage.allow_for(sold_out, model.newsvendor.shortage)
    return stage


def atoms_and_radius(
    tables: Tables, model: Model, forecast: ForecastStage, of_errors: bool
) -> tuple[Atoms, RadiusStage]:
    """Return empty atoms, of samples or of a forecast's errors, and the radius that suits them."""
    radius = RadiusStage(model, tables.radius, tables.confidence, tables.window)
    if model.dynamics.moves_with_samples:
        return PathAtoms(model, forecast.model, tables.window), radius
    return SampleAtoms(model.problem, tables.compression, tables.window, of_errors), radius
