"""Loss signals and trajectories."""
