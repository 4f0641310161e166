"""The Pi's side of amr2: it collects images, schedules them and keeps the results."""

import amr2_shared  # noqa: F401  (it keeps the released module paths working)
