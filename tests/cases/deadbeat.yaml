# Gains that make A + BK exactly 0, after Ayan, Gürsu, Hirche and Kellerer, arXiv:2005.02037.
channels: 1
max_losses: 3
plants:
  - name: slow
    A: [[1.0]]
    B: [[1.0]]
    K: [[-1.0]]
  - name: medium
    A: [[1.25]]
    B: [[1.0]]
    K: [[-1.25]]
  - name: fast
    A: [[1.5]]
    B: [[1.0]]
    K: [[-1.5]]
