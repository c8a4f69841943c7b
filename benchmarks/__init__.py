"""Speed beside peers, and the simulations behind the figures in the docs."""
