"""Making schedules: shares, packing, and the methods of `design`."""
