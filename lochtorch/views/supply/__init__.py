"""Plans on the screen, in plots, and as the circuits of their stages."""
