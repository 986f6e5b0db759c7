"""The shapes of requests and answers, for the OpenAPI page."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, get_type_hints

from fastapi import Query
from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, create_model

from app.advice.content import Content
from onda_core.certificate import Certificate, Status
from onda_core.intake.fields import ROW

Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Wait = Annotated[Seconds | None, Query()]
STOCK = {
    "type": "object",
    "required": ["on_hand"],
    "properties": {"on_hand": ROW, "arriving": {"type": "array", "items": ROW}},
}
IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "schema": {"type": "string", "maxLength": 255},
}
IF_MATCH = {
    "name": "If-Match",
    "in": "header",
    "description": "The ETag that the change rests on. It is refused with 412 if that is outdated",
    "schema": {"type": "string"},
}


class ReaderOptions(BaseModel):
    # A misspelt "prices" would otherwise store the wrong numbers for good.
    model_config = ConfigDict(extra="forbid")

    columns: str | None = Field(None, description="The columns to use, separated by commas")
    prices: bool = Field(False, description="Turn prices into returns")
    skip_missing: bool = Field(False, description="Skip rows with a missing cell")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark, if ambiguous")
    header: bool | None = Field(None, description="Whether there is a header, if ambiguous")
    long: str | None = Field(None, description="ITEM,VALUE: pivot one row per time and item")
    transpose: bool = Field(False, description="Items run down, and samples across")
    missing: str | None = Field(None, description="This value means a gap; or none does")
    fill: FiniteFloat | None = Field(None, description="A gap stands for this value")
    sheet: str | None = Field(None, description="The sheet of a workbook")


class SampleOptions(ReaderOptions):
    wait: Seconds | None = Field(None, description="Seconds to wait for a settled certificate")
    merge: bool = Field(False, description="Store only the rows that are new or have changed")
    dry_run: bool = Field(False, description="With merge: count those, and store nothing")


class AdviceOptions(ReaderOptions):
    layout: str | None = Field(None, description="As JSON, in place of the guessed one")
    features: str | None = Field(None, description="With layout: the columns that are features")
    content: Content | None = Field(None, description="What the file holds, if the guess is wrong")


class Advice(BaseModel):
    content: Content
    summary: str
    notes: list[str]
    spec: dict[str, Any]
    options: dict[str, Any] = Field(description="The query with which to post the file")
    questions: list[str] = Field(description="What the data cannot settle, and what was assumed")
    columns: list[str] | None
    first_rows: list[list[float]]
    first_dates: list[str] | None
    last_rows: list[list[float]]
    last_dates: list[str] | None
    file: list[list[str]] | None = Field(description="Its header and first lines, as written")


class RecentSamples(BaseModel):
    rows: list[int] = Field(description="Each one's number, from 1 as received")
    times: list[str | None]
    samples: list[list[float]]
    sold_out: list[list[int]] = Field(description="For each, the columns that sold out, from 0")
    wild: list[list[int]] = Field(description="And those that are far from what is usual")


class ReplayState(BaseModel):
    status: Literal["none", "running", "done", "failed"]
    progress: float = Field(description="From 0 to 1")
    n_received: int = Field(description="The rows that the stream had when it began")
    retracted: int
    message: str | None
    result: dict[str, Any] | None = Field(
        description="As `onda replay --json`, with curves in place of steps"
    )


class Problem(BaseModel):
    type: str
    title: str
    status: int
    detail: str


class ForecastDocument(BaseModel):
    mean: list[float]
    scale: list[float]
    time: str | None = Field(None, description="Of the sample that it is for, where that is known")


class InventoryDocument(BaseModel):
    on_hand: list[float]
    arriving: list[list[float]]
    serves: str | list[str | None] | None = Field(
        description="The time of the sample that the order serves; by item, if lead times differ"
    )


class LimitDocument(BaseModel):
    name: str
    at_most: float
    bound: float
    empirical: float
    price: float | None = Field(description="How much the certificate would fall for one more unit")


_OF_THE_SERVICE = {"stream": str, "seq": int, "time": str, "n_received": int}
_AS_JSON = {
    "decision": list[float] | None,
    "trade": list[float] | None,
    "forecast": ForecastDocument | None,
    "inventory": InventoryDocument | None,
    "limits": list[LimitDocument],
}
_DOCUMENT: dict[str, Any] = _OF_THE_SERVICE | get_type_hints(Certificate) | _AS_JSON

if TYPE_CHECKING:
    CertificateDocument = BaseModel
else:
    CertificateDocument = create_model("CertificateDocument", **_DOCUMENT)


class Accepted(BaseModel):
    accepted: int
    n_received: int
    notes: list[str] = Field([], description="What was skipped, repeated or wild")
    new: int | None = Field(None, description="With merge, as are the next four")
    repeated: int | None = None
    changed: int | None = None
    changes: list[dict[str, Any]] | None = Field(None, description="A cell of the last few")
    new_times: list[str | None] | None = Field(None, description="Of the first and last new row")
    result: CertificateDocument | None = None


class Noted(BaseModel):
    n_received: int
    notes: list[str] = Field([], description="How a table was read")
    stock: dict[str, Any] | None = Field(None, description="With dry_run: as it was read")
    position: Any = Field(None, description="With dry_run: as it was read")
    result: CertificateDocument | None = None


NOTED: dict[int | str, Any] = {200: {"model": Noted}, 202: {"model": Noted}}


class OrderLine(BaseModel):
    id: str
    item: str | int = Field(description="Its name; or its place from 0, if the columns have none")
    quantity: float
    due: str | int = Field(description="A time; or the samples that pass first, without times")


class Orders(BaseModel):
    items: list[OrderLine] = Field(description="The open lines")
    arrived: list[OrderLine] = Field(description="Those that were due in the last 30 samples")
    stated: list[list[float]] = Field(description="The rest of the last count's `arriving`")
    lead_times: list[int] = Field(description="Each item's, whichever table it comes from")


class Placed(Noted):
    items: list[OrderLine] = Field(description="The lines of this order")


class PlanLine(BaseModel):
    item: str | int
    supplier: str | None
    order: float
    value: float
    price: float
    on_hand: float
    arriving: float = Field(description="What is due before `lasts_until`, besides this order")
    arrives: str | int
    lasts_until: str | int = Field(description="When the order after this one can arrive")
    demand: float = Field(description="What is expected from now until then")
    safety_stock: float
    stockout_chance: float
    expected_waste: float
    next_order: str | int
    is_order_day: bool


class Band(BaseModel):
    mean: list[float]
    low: list[float] = Field(description="The 5% quantile")
    high: list[float] = Field(description="The 95% quantile")


class Plan(BaseModel):
    n: int
    items: list[PlanLine]
    times: list[str | int] | None = Field(None, description="With `item`, as are the next two")
    stock: Band | None = None
    forecast: Band | None = None


class Retracted(BaseModel):
    retracted: int
    n_received: int
    result: CertificateDocument | None = None


class History(BaseModel):
    items: list[CertificateDocument]


class WorstCasePage(BaseModel):
    n: int
    total: int
    offset: int
    next_offset: int | None
    atoms: list[list[float]]
    weights: list[float]
    origins: list[list[float]] | None = None


class StreamSummary(BaseModel):
    name: str
    cost: str
    samples_are: Literal["returns", "demand"] | None
    status: Status
    n: int
    n_received: int
    dimension: int | None
    columns: list[str] | None
    subscribers: int
    solved_here: bool
    alarm: bool


class StreamDetail(StreamSummary):
    spec: dict[str, Any]
    etag: str = Field(description="As in the header ETag")
    notes: list[str] = Field([], description="What a change of columns did")


class StreamList(BaseModel):
    items: list[StreamSummary]
    may_write: bool = Field(description="Whether this request's token may change anything")


def body(required: bool = True, **by_type: tuple[dict[str, Any], Any]) -> dict[str, Any]:
    """Describe a body that a route reads for itself, from a schema and an example per format."""
    types = {"json": "application/json", "csv": "text/csv"}
    content = {
        types[k]: {"schema": schema, "example": example} for k, (schema, example) in by_type.items()
    }
    return {"requestBody": {"required": required, "content": content}}


def query(model: type[BaseModel]) -> list[dict[str, Any]]:
    """Describe query parameters that a route reads for itself."""
    return [
        {"name": name, "in": "query", "description": schema.pop("description"), "schema": schema}
        for name, schema in model.model_json_schema()["properties"].items()
    ]
