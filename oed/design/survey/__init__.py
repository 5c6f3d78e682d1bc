"""Sequential design: the next stations to visit, and a route to them."""
