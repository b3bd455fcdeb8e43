"""Loss signals, trajectories and step responses."""
