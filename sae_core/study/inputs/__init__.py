"""From a study's files to its `StudyData`."""
