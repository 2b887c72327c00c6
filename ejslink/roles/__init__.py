"""What the three roles' processes share, whether a person or the launcher starts them."""
