"""Simple forecasts beside the model, which take over when an item's level shifts.

A model that is good on steady demand is slow to follow a launch, a closure or an item's end. So
each item also has two *runs*. A run supposes that the level shifted at some sample, and forecasts
the mean since then, times the season's profile. The model and the runs are weighted by their
recent likelihood, as in Bayesian detection of change points, and each sample starts a new run in
place of a weaker one.

The likelihood is that of counts, at the item's own dispersion. So three zeros show that an item of
20 a day has stopped, while one that sells once a month needs years. A signed column is
left to the model.
"""

from typing import Any

import numpy as np

from onda_core.kernel import called, inline

_RUNS = 2
ITEM_FIELDS = [
    ("squared_error", float),  # with the next, fading sums whose ratio is the dispersion
    ("mean_value", float),
    ("run_samples", float, (_RUNS,)),
    ("run_sum", float, (_RUNS,)),
    ("run_profile", float, (_RUNS,)),
    ("run_weight", float, (_RUNS,)),  # a logarithm, which is 0 for the best forecast
    ("model_weight", float),  # the same
    ("runs_share", float),  # of the forecast
    ("runs_age", float),  # their mean number of samples
    ("runs_level", float),  # their levels times their shares
]

FEWEST_SAMPLES = 7
"""Until an item has so many, nothing is known of what is usual for it."""
_HAZARD = -9.0
"""The logarithm of the chance of a shift at any one sample."""
_FIRST_EVIDENCE, _MOST_EVIDENCE = 2.0, 5.0
"""The most that a run's first sample, and each later one, may add to a logarithm. So it takes three
samples to show a shift, however far out they are."""
_LEAST_MODEL_WEIGHT = -10.0
_FAIR, _SURE_SALE = -3.0, 1.5
"""The logarithm of a fair weight; and minus that of a zero's chance where a sale is sure."""
_SHORTEST_PAUSE = 5
"""A run of zeros has a share only from so many on. A shorter one is most likely a holiday."""
_YOUNG = 3
"""Up to so many samples, a run learns values that are beyond reach."""
_LASTING_SEASONS, _NEAR = 2.0, 6.0
"""A shift is lasting after so many seasons. Until then, it is halved so many samples ahead."""
_PREFERENCE = 0.05
"""What the model gains at each sample, so that it comes back once it is as good."""
_UNSEEN_PREFERENCE = 2.5
"""The same at a cell that shows nothing, lest a run of zeros keep the shelf empty for ever."""
_RUN_RATE, _DISPERSION_RATE = 0.07, 0.02
_NEGLIGIBLE = 0.005
"""A share below this is dropped, so that an item that has ended is forecast at exactly 0."""


@inline
def shifted(item: Any, mean: float, profile: float) -> float:
    """Return the model's mean blended with the runs'. ``profile`` is the season's factor."""
    return float((1 - item.runs_share) * mean + item.runs_level * profile)


@inline
def lasting_share(item: Any, skipped: int, phases: int) -> float:
    """Return how much of a shift is expected to be left after so many more samples.

    Within a season it may be a cloudy morning. Only one that has outlasted some is there to stay.
    """
    if not (skipped and item.runs_share):
        return 1.0
    by_its_age = min(item.runs_age / (_LASTING_SEASONS * phases), 1.0) ** 4
    return float(max(by_its_age, 1 / (1 + (skipped / _NEAR) ** 2)))


@inline
def dispersion(item: Any) -> float:
    """Return the variance of the item's errors for each unit of its mean."""
    return float((item.squared_error + 1e-9 * item.size**2) / (item.mean_value + 1e-300) + 1e-300)


@inline
def _deviance(value: float, mean: float, spread: float) -> float:
    """Return by how much the log-likelihood of this mean falls short of a perfect forecast's."""
    cushion = 0.01 * spread
    logarithm = np.log((value + cushion) / (max(mean, 0.0) + cushion))
    return float(((value + cushion) * logarithm - (value - mean)) / spread)


@inline
def _level(item: Any, run: int) -> float:
    return float(item.run_sum[run] / item.run_profile[run]) if item.run_samples[run] else 0.0


@inline
def _is_of_zeros(item: Any, run: int) -> bool:
    """Tell whether a run has had next to nothing. It may have begun with a few last sales."""
    return bool(_level(item, run) <= 0.1 * item.size)


@inline
def _learn_dispersion(item: Any, mean: float, value: float) -> None:
    """Learn an error, but of a shift's large ones only a few deviations."""
    square, spread = (value - mean) ** 2, dispersion(item)
    if item.count > FEWEST_SAMPLES:
        square = min(square, max(9 * spread * max(mean, spread), (mean / 4) ** 2))
    rate = max(_DISPERSION_RATE, 2 / (item.count + 2))
    item.squared_error += (square - item.squared_error) * rate
    item.mean_value += (value - item.mean_value) * rate


@called
def learn_shifts(
    item: Any, mean: float, profile: float, value: float, bounded: float, is_sold_out: bool
) -> None:
    """Learn a value for which the model gave this mean.

    ``bounded`` is the value within reach. Only a run that is still young learns more than that.
    """
    if min(item.lowest, value) < 0:
        item.runs_share = item.runs_level = 0.0
        return
    blend, spread = shifted(item, mean, profile), dispersion(item)
    if not item.is_echo:
        _learn_dispersion(item, blend, bounded)
    if item.count < FEWEST_SAMPLES:
        return

    _weigh(item, mean, profile, value, spread, is_sold_out)
    kept = 1 - _RUN_RATE * min(profile, 3.0)
    for run in range(_RUNS):
        if item.run_samples[run]:
            learnt = value if item.run_samples[run] < _YOUNG else bounded
            item.run_samples[run] += 1
            item.run_sum[run] = kept * item.run_sum[run] + learnt
            if not value and _is_of_zeros(item, run):  # so that it soon reaches exactly 0
                item.run_sum[run] *= 0.5 * (item.run_sum[run] > 0.01 * item.size)
            item.run_profile[run] = kept * item.run_profile[run] + profile

    surprise = _deviance(value, blend, spread)
    weight = _HAZARD + min(surprise, _FIRST_EVIDENCE)
    weaker = int(item.run_weight[1] < item.run_weight[0])
    # Two old runs are much alike, and must not keep out the one that a surprise calls for.
    is_spare = surprise > _FIRST_EVIDENCE and item.run_samples[weaker] > _SHORTEST_PAUSE
    if profile > 0.1 and (is_spare or weight > item.run_weight[weaker]):
        item.run_samples[weaker], item.run_weight[weaker] = 1.0, weight
        item.run_sum[weaker], item.run_profile[weaker] = value, profile
    _share_out(item)


@inline
def is_paused(item: Any, mean: float) -> bool:
    """Tell whether a run of zeros has a fair weight, where the model expects sales of this mean."""
    for run in range(_RUNS):
        if item.run_samples[run] > 1 and _is_of_zeros(item, run) and item.run_weight[run] > _FAIR:
            return mean > _SURE_SALE * dispersion(item)
    return False


@called
def miss_sample(item: Any) -> None:
    """Let the runs lose weight to the model, as a cell has shown nothing of demand."""
    if item.runs_share:
        item.model_weight += _UNSEEN_PREFERENCE
        _normalise(item)
        _share_out(item)


@inline
def _loss(value: float, mean: float, spread: float, is_sold_out: bool) -> float:
    """Return a forecast's loss. A cell that sold out is no evidence against a higher one."""
    return 0.0 if is_sold_out and mean > value else _deviance(value, mean, spread)


@inline
def _weigh(
    item: Any, mean: float, profile: float, value: float, spread: float, is_sold_out: bool
) -> None:
    """Move the weights by each forecast's loss, less that of the best."""
    of_model = _loss(value, mean, spread, is_sold_out)
    losses = (
        _loss(value, _level(item, 0) * profile, spread, is_sold_out),
        _loss(value, _level(item, 1) * profile, spread, is_sold_out),
    )
    least = of_model
    for run in range(_RUNS):
        least = min(least, losses[run]) if item.run_samples[run] else least
    item.model_weight += _PREFERENCE - min(of_model - least, _MOST_EVIDENCE)
    for run in range(_RUNS):
        # No freak is needed to end a run of zeros, so there is no bound on that evidence.
        most = _MOST_EVIDENCE if not (value and _is_of_zeros(item, run)) else np.inf
        item.run_weight[run] -= min(losses[run] - least, most) if item.run_samples[run] else np.inf
    _normalise(item)


@inline
def _normalise(item: Any) -> None:
    best = max(item.model_weight, item.run_weight[0], item.run_weight[1])
    item.model_weight = max(item.model_weight - best, _LEAST_MODEL_WEIGHT)
    for run in range(_RUNS):
        item.run_weight[run] -= best


@inline
def _share_out(item: Any) -> None:
    """Turn the weights into shares. A run of a single sample has none, as that may be a freak."""
    of_model, of_runs, levels, ages = _share(item.model_weight), 0.0, 0.0, 0.0
    for run in range(_RUNS):
        if item.run_samples[run] >= (_SHORTEST_PAUSE if _is_of_zeros(item, run) else 2):
            share = _share(item.run_weight[run])
            of_runs += share
            levels += share * _level(item, run)
            ages += share * item.run_samples[run]
    total = of_model + of_runs + 1e-300
    item.runs_age = ages / (of_runs + 1e-300)
    item.runs_share, item.runs_level = of_runs / total, levels / total


@inline
def _share(weight: float) -> float:
    return float(np.exp(weight)) if weight > np.log(_NEGLIGIBLE) else 0.0
