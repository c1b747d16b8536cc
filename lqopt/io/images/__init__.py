"""Images, stacks of images, and their masks."""
