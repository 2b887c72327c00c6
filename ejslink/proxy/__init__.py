"""Real programs through a live link: `ejslink proxy` and `link.forward`."""
