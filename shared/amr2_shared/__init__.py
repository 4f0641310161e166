"""What the edge and the server both use, so that an image means the same on either side."""
