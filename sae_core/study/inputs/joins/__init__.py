"""Whether the files speak of the same areas: the evidence for each join, and the repair of one that fails."""
