"""``amr2 results``"""

import contextlib
import itertools
import logging

from amr2_edge.cli import options, printing

log = logging.getLogger(__name__)
_CSV_COLUMNS = (
    *("source", "status", "class_id", "label", "confidence", "model", "device", "late", "error"),
    *("seen_by", "source_name", "time", "period", "id"),
)
_ROWS_IN_A_TABLE = 1000


def results(
    config: options.Config, as_json: options.Json = False, as_csv: options.Csv = False
) -> None:
    """Show the daemon's stored results, oldest first."""
    from amr2_edge.config import load_config
    from amr2_edge.store.reader import Reader

    printing.one_format(as_json, as_csv)
    with contextlib.closing(Reader(load_config(config).state_dir)) as reader:
        found = reader.results()
        if as_json:
            printing.print_json(result.as_json() for result in found)
        elif as_csv:
            printing.print_csv(_CSV_COLUMNS, (result.as_json() for result in found))
        else:
            rows = ((printing.local_time(r.time), *printing.result_row(r)) for r in found)
            shown = False
            while page := list(itertools.islice(rows, _ROWS_IN_A_TABLE)):
                printing.print_table(("time", *printing.RESULT_HEADINGS), page)
                shown = True
            if not shown:
                log.info("no results")
