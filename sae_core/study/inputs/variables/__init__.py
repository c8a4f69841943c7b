"""Matching the survey's variables to the census's: which columns pair, and the recode that makes them alike."""
