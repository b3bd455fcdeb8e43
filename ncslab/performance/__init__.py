"""How well a loop does, beyond being stable: its expected cost, and its peaks."""
