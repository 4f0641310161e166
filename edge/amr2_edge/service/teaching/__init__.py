"""What the daemon does for tasks beside the loop: teaching, sorting, learning and the review."""
