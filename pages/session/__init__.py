"""One visitor's unfinished work: the study being edited, its uploads and its latest run."""
