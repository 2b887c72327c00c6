"""Real programs' TCP and UDP through a live link, for `ejslink proxy` and `link.forward`."""
