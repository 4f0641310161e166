"""What the edge and the server both use, so that an image means the same on either side."""

from amr2_shared import moved

moved.install()
