"""The pages' parts, in a folder for each page and one for those that they share."""
