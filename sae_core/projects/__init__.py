"""Projects: a study, its files and its runs, kept in a folder as plain data."""
