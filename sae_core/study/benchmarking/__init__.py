"""Making the areas' estimates add up to the figures of larger areas."""
