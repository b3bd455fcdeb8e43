# Stable in turns of three steps, which no bound on single steps can show.
channels: 1
max_losses: 2
step: 0.01
plants:
  - name: x_axis
    time: continuous
    A: [[0.0, 1.0], [0.0, 0.0]]
    B: [[0.0], [1.0]]
    lqr: {Q: 5, R: 1}
  - name: y_axis
    time: continuous
    A: [[0.0, 1.0], [0.0, 0.0]]
    B: [[0.0], [1.0]]
    lqr: {Q: 5, R: 1}
