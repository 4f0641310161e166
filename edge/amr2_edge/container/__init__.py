"""What the edge's container runs. The health check imports this, so it imports nothing itself."""
