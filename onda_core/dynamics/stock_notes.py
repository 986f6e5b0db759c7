"""What a stock's certificate says in its notes."""

HOW_TO_STATE = "with stock(), PUT /stock or --stock"
UNSTATED = f"no stock has been stated, so the shelves are taken as empty; state it {HOW_TO_STATE}"
ROLLED = (
    "the stock was last stated {} ago, and has been rolled forward with no order assumed; "
    f"state it again {HOW_TO_STATE}"
)
OVERSOLD = (
    "{} of the items sold more than their stated stock, so it is not known whether they sold out; "
    "state each order among the arrivals"
)
OVERSOLD_WITH_ORDERS = (
    "{} of the items sold more than the count and the orders allow, so it is not known whether "
    f"they sold out; state it again {HOW_TO_STATE}"
)
LOOKS_LIKE_SALES = (
    "the samples keep equalling the stated stock and never exceed it, so they look like sales "
    "rather than demand; the orders will then sink. Set samples.sales = true"
)
COUNT_AHEAD = (
    "the stock was counted after the sample of {}, which has been withdrawn. Sales up to that time "
    "are not taken off again; send them, or count the stock anew"
)
NOT_WORTH_IT = (
    "nothing is ordered of {}, with none in stock or on its way: the least order would cost more "
    "in holding, waste and fees than the sales that it saves. Check those costs, or set a fill_rate"
)
UNREACHABLE = (
    "the minimum of the supplier {!r:.80} cannot be reached with its items' prices and upper "
    "bounds, so it gets no order"
)
