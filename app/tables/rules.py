"""Every rule for a table that comes without a layout, in the order in which they apply.

A rule is a small function of a ``Draft``. It may change the draft and leave a note; or refuse, with
a message that names the cause and the option that reads the file. What these read must stay as it
is. A new shape belongs in ``guess``, which only proposes.
"""

from collections.abc import Callable

from app.tables import beside, choice, headers, numbers, reshaping, roles, rows, values
from app.tables.draft import Draft

Rule = Callable[[Draft], None]

TO_COLUMNS: tuple[Rule, ...] = (
    rows.require_numbers,
    rows.keep_the_first_table,
    rows.skip_closing_lines,
    reshaping.transpose,
    headers.find_header,
    headers.join_price_fields_and_tickers,
    headers.skip_units,
    headers.notice_a_header_of_numbers,
    rows.skip_comments_and_repeated_headers,
    rows.cut_into_columns,
)
TO_ROLES: tuple[Rule, ...] = (
    beside.set_aside_fields,
    roles.find_times,
    roles.set_aside_labels,
    roles.set_aside_identifiers,
)
TO_NUMBERS: tuple[Rule, ...] = (
    reshaping.refuse_items_in_rows,
    reshaping.refuse_a_long_table,
    roles.keep_closing_prices,
    roles.set_aside_volumes,
    choice.choose_columns,
    numbers.read_numbers,
    beside.read_fields,
    values.refuse_stand_ins_for_gaps,
    values.skip_an_unlabelled_total,
)
TO_SAMPLES: tuple[Rule, ...] = (
    values.read_times,
    values.put_oldest_first,
    beside.set_aside_coming,
    values.fill_gaps,
    values.refuse_gaps,
    values.refuse_what_is_no_price,
    values.turn_prices_into_returns,
    values.skip_rows_with_gaps,
    values.notice_prices,
    values.notice_repeated_dates,
    values.notice_uneven_times,
)
"""Under a layout, only these last ones apply."""
