"""Charts, maps and files made from results."""
