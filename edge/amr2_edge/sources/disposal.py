"""Moving or deleting a file whose result is durable."""

import errno
import itertools
from pathlib import Path

from amr2_edge.store.ledger import Receipt
from amr2_shared.files import write_atomically


def dispose(path: Path, receipt: Receipt, target: Path | None) -> bool:
    """Delete the file, or move it to ``target``. Returns False if it has changed since.

    Nothing is overwritten: a name that is taken gets a number.
    """
    try:
        status = path.stat()
    except FileNotFoundError:
        return False
    if (status.st_size, status.st_mtime_ns) != (receipt.size, receipt.mtime_ns):
        return False
    if target is None:
        path.unlink()
        return True
    target.parent.mkdir(parents=True, exist_ok=True)
    numbered = (target.with_stem(f"{target.stem}-{n}") for n in itertools.count(2))
    if target.exists():  # a rewritten snapshot would otherwise try every earlier number
        target = target.with_stem(f"{target.stem}-{status.st_mtime_ns // 10**6}")
    free = next(name for name in itertools.chain([target], numbered) if not name.exists())
    try:
        path.rename(free)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        write_atomically(free, path.read_bytes())
        try:
            path.unlink()
        except OSError:
            free.unlink()  # or every retry would leave another copy
            raise
    return True
