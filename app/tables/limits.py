"""How large a table may be once it is unpacked. All sizes are counted in cells of samples."""

from app.errors import TooLargeError

BYTES_PER_CELL = 48
"""Of a packed file's contents."""
CELLS_PER_LINE = 4
"""A long table may have as many lines as the samples may have cells, with this many cells each."""


def check_cells(cells: int, limit: int) -> None:
    if cells > limit:
        raise TooLargeError(
            f"the table would unpack to {cells:,} cells or more, counting {BYTES_PER_CELL} bytes "
            f"of text as one, and the limit is {limit:,}; send it in parts"
        )
