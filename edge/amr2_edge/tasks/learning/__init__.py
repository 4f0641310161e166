"""Learning from a server's answers, in the time that the schedule leaves."""
