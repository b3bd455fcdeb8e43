"""Many designs at once: methods compared over M and ℓ, sweeps, and the state of the explorer."""
