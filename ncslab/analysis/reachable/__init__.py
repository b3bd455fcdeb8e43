"""The states that a loop can reach under all admissible losses, and the signals that they give.

The overshoot, the peaks from a box of starts and the peaks under a load are one `question`. Its
answer is bracketed: `attained` finds a bad response, and `search` a tube that holds every response.
A tube follows the first steps closely in `cells`, and ends in the invariant ellipsoids of a `tail`.
"""
