"""Following a live session through the receiver's broadcast. Nothing here needs the kernels."""
