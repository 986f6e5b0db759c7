"""What the next sample is expected to be, and the errors that earlier forecasts made."""
