"""The control API of a live link, and the page in `static` that uses it."""
