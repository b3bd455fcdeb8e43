"""Searches for certificates and bad loss patterns. `ncslab.proof` has the last word on both."""
