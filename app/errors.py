"""Refusals, each with the HTTP status that it becomes."""


class RefusedError(Exception):
    status = 500
    title = "Internal error"

    def __init__(self, *arguments: object, **members: object) -> None:
        super().__init__(*arguments)
        self.members = members
        """Further keys for its problem document."""


class UnreadableError(RefusedError, ValueError):
    status, title = 400, "Unreadable request"


class UnauthorisedError(RefusedError):
    status, title = 401, "Token required"


class ForbiddenError(RefusedError):
    status, title = 403, "Forbidden"


class NotFoundError(RefusedError):
    status, title = 404, "Not found"


class ConflictError(RefusedError):
    status, title = 409, "Conflict"


class ChangedError(RefusedError):
    status, title = 412, "Changed by someone else"


class TooLargeError(RefusedError):
    status, title = 413, "Too large"


class WrongValueError(RefusedError, ValueError):
    status, title = 422, "Wrong values"


class BusyError(RefusedError):
    status, title = 429, "Queue full"


class UnavailableError(RefusedError):
    status, title = 503, "Store unavailable"
