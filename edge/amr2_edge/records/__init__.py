"""Plain data that every part may use: a job, its result, and a batch's report."""
