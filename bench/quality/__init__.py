"""How tight the bounds are, how good the controllers, and the pictures of the manual."""
