# The paper's one-time deployment: cost against sources, destinations, VMs and chain length.
topology:
  base: softlayer
  # Every link has 100 Mbit/s, and other traffic takes a uniformly random share of it.
  defaults: {capacity: 100Mbps, bandwidth: {min: 1kbps, max: 100Mbps}}
video: {bitrate: 5Mbps}
sources: {random: 14}
destinations: {random: 6, among: all} # a node may be both
# Each VM hangs off a random data centre, and is priced by its load as a link is.
vms: {attached: 25, capacity: 100Mbps, load: {min: 0%, max: 100%}}
chain: 3
algorithms: [sofda, enemp, est, st, sofda-ss, refined, optimal]
time_limit: 20s
repetitions: 30
sweep:
  - sources.random: [2, 8, 14, 20, 26]
  - destinations.random: [2, 4, 6, 8, 10]
  - vms.attached: [5, 15, 25, 35, 45]
  - chain: [3, 4, 5, 6, 7]
