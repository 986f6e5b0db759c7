"""Follow the S&P 500 with 20 of its stocks, while the worst days lose at most 2.2% on average."""

from skfolio.datasets import load_sp500_dataset, load_sp500_index

from onda_core import Assimilator

prices = load_sp500_dataset().join(load_sp500_index())["2012":"2019"]
onda = Assimilator.from_spec({
    "columns": list(prices),
    "cost": {"kind": "formula", "formula": "abs(sum(x*sample) - SP500)"},
    "limit": [{"name": "CVaR", "formula": "-sum(x*sample)", "tail": 0.05, "at_most": 0.022}],
    "decision": {"lower": 0, "upper": {"SP500": 0}, "budget": 1},
    "samples": {"prices": True},
})  # fmt: skip
onda.add(prices)
result = onda.solve()
print(f"{result.status}: the daily tracking error is at most {result.certificate:.3%}")
print(result.limits, dict(zip(prices, result.decision.round(3).tolist(), strict=True)), sep="\n")
