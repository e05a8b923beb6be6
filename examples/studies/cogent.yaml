# The paper's one-time deployment. It plots the forest's cost against the number of sources,
# destinations and VMs, and against the chain's length.
topology:
  base: cogent
  # Every link's capacity is 100 Mbit/s, and other traffic uses a uniformly random share of it.
  defaults: {capacity: 100Mbps, bandwidth: {min: 1kbps, max: 100Mbps}}
video: {bitrate: 5Mbps}
sources: {random: 14}
destinations: {random: 6, among: all} # a source may be a destination too
# Each VM is attached to a random data centre. Its cost depends on its load, as a link's does.
vms: {attached: 25, capacity: 100Mbps, load: {min: 0%, max: 100%}}
chain: 3
algorithms: [sofda, enemp, est, st, sofda-ss, refined]
repetitions: 30
sweep:
  - sources.random: [2, 8, 14, 20, 26]
  - destinations.random: [2, 4, 6, 8, 10]
  - vms.attached: [5, 15, 25, 35, 45]
  - chain: [3, 4, 5, 6, 7]
