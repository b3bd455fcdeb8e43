# The system in this file is designed and checked at every combination of the lists below.
system: ../paper.yaml # relative to this file
channels: [1, 2] # M
max_losses: [2, 6, 10] # ℓ
# step: [0.005, 0.01, 0.02] # seconds; for continuous plants, which are sampled again
# delay: [0, 1, 2] # steps, for every loop
# actuator: [zero, hold, predict]

method: optimal # the default, auto, proves more and takes longer; a list is swept too
# redesign, decay, max_period, margin and time_limit are as for `ncslab design`, at each point.
chunks: 1 # jobs; aim at a few minutes or more for each on a cluster
