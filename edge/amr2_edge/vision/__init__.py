"""Looking at a fixed camera's frames: regions, change, and whether it can see."""
