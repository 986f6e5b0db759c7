"""The peer for the service: a FastAPI route that validates the same body and does nothing else."""

import os

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel, FiniteFloat

app = FastAPI()


class Batch(BaseModel):
    samples: list[list[FiniteFloat]]


@app.post("/samples", status_code=202)
async def samples(batch: Batch) -> dict[str, int]:
    return {"accepted": len(batch.samples)}


@app.get("/healthz")
async def healthz() -> None:
    pass


if __name__ == "__main__":
    uvicorn.run(app, port=int(os.environ["ONDA_PORT"]), log_level="warning", access_log=False)
