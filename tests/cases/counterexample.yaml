# The published inequality holds for these plants, but no schedule stabilises them.
channels: 1
max_losses: 1
plants:
  - name: left
    A: [[2.0]]
    B: [[1.0]]
    K: [[-1.8]]
  - name: right
    A: [[2.0]]
    B: [[1.0]]
    K: [[-1.8]]
