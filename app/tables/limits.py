"""How large a table may be once it is unpacked. All sizes are counted in cells of samples."""

from app.errors import TooLargeError

BYTES_PER_CELL = 48
"""The bytes that a packed file may unpack to, for each cell that it may have."""
_CELLS_PER_LINE = 4


def size_of_table(lines: int, cells: int, is_long: bool) -> int:
    """A long table may have as many lines as the samples may have cells, with a few cells each."""
    return max(lines, cells // _CELLS_PER_LINE) if is_long else cells


def check_cells(cells: int, limit: int) -> None:
    if cells > limit:
        raise TooLargeError(
            f"the table would unpack to {cells:,} cells or more, counting {BYTES_PER_CELL} bytes "
            f"of text as one, and the limit is {limit:,}; send it in parts"
        )
