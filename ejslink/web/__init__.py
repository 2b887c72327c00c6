"""`ejslink proxy` and `ejslink web`: the command, its control API, and the page in `static`."""
