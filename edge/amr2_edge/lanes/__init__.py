"""Where a model runs, and how long that takes: the Pi (``local``) or a server (``remote``).

A lane does one attempt at a time in each of its slots. It knows nothing of batches or plans.
"""
