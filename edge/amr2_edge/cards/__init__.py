"""What is made of a camera's card once it is labelled: sorted folders, and Timelapse's file."""
