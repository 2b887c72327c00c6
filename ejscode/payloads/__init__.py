"""What is conveyed: random messages, text and files."""
