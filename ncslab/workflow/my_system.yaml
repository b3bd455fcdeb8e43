# yaml-language-server: $schema=../system.schema.json
# Each YAML or JSON file in this folder is one system, and gets a folder in results/.

channels: 1 # M: how many plants can receive an input in the same step
max_losses: 2 # ℓ: the most packets that a channel loses in a row; 0 is allowed
step: 0.01 # seconds a step; needed only for continuous plants
# loss_windows: [{losses: 3, steps: 50}] # further limits; `ncslab trace LOG` measures them
# frame: 25 # the network's fixed cycle, in steps
# reserved: [0] # steps of that cycle in which no plant is served

plants:
  # An inverted pendulum with a gain of its own, which ncslab keeps.
  - name: pendulum
    time: continuous # dx/dt = A x + B u; the default, discrete, is x(t+1) = A x + B u
    A: [[0, 1], [10, 0]]
    B: [[0], [1]]
    K: [[30, 9]]
    feedback: negative # u = -K x, as MATLAB and python-control give it; the default is u = K x
    delay: 1 # whole steps from a measurement to the input made from it; the default is 0
    actuator: hold # while no packet arrives, keep the last input; the default, zero, applies 0

  # MATLAB text works too. This plant has one sensor and its own controller.
  - name: reactor
    time: continuous
    A: [0.8 0.2; 0 -2]
    B: [1; 0.5]
    C: [1 0] # what is measured; the default is the whole state
    controller: {kp: 4, ki: 3} # or {num, den}, {A, B, C, D} or {file}
    feedback: negative
    site: sensor # where the controller runs: sensor, remote or actuator
    delay: 1
    actuator: hold

  # With no gain and no controller, a gain is designed for this network. For an LQR gain instead,
  # add lqr: {Q: 100, R: 1}. With few sensors, try actuator: predict.
  - name: tank
    time: continuous
    A: 0.5
    B: 2
    delay: 1
    actuator: hold
    # cost: {Q: 10, R: 1} # what the gain minimises; the default is 1 for both
    # limits: {start: 0.5, input: 2} # from |x| ≤ 0.5, prove that |u| ≤ 2
    # alternatives: [{A: 0.8, B: 1.5}] # other models that the same gain must serve
    # disturbance: {bound: 0.1} # a lasting load at the input, under which the limits must hold
    # track: [1] # integral action on output 1, so that it follows a setpoint
    # links: [{name: up, outputs: all}, {name: down, inputs: all}] # two hops, each with its slots

  # Matrices can stay in their files. Paths are relative to this one.
  # - name: helicopter
  #   time: continuous
  #   file: helicopter.mat # or .npz; A, B and K are found by name, or in an ss object
  #   variables: {B: B2} # where the names differ
  # - name: aircraft
  #   A: aircraft_A.csv # or .npy
  #   B: aircraft_B.csv
