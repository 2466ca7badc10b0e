"""The files that users give us, and those that we keep for them."""
