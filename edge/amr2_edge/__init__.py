"""The Pi's side of amr2: it collects images, schedules them and keeps the results."""
