"""From results to states, alerts, visits and the timeline. Start at ``states``."""
