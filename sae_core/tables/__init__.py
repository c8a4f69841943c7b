"""Reading users' files, typing their columns and matching their area codes."""
