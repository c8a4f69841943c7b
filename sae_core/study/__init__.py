"""From a study file to a finished run."""
