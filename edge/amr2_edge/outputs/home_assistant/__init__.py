"""What the MQTT output tells Home Assistant. Start at ``announcements``."""
