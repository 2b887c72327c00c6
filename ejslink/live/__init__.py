"""A link that stays up: `open_link` sends packets over it, breaks it and shows its frames."""
