"""What can be said of a study's data without fitting a model."""
