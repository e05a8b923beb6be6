# The paper's Table I: SOFDA's running time. Use --jobs 1, so that nothing disturbs it.
topology:
  base: inet
  # Every link has 100 Mbit/s, and other traffic takes a uniformly random share of it.
  defaults: {capacity: 100Mbps, bandwidth: {min: 1kbps, max: 100Mbps}}
video: {bitrate: 5Mbps}
sources: {random: 14}
destinations: {random: 6, among: all} # a node may be both
# Each VM hangs off a random data centre, and is priced by its load as a link is.
vms: {attached: 25, capacity: 100Mbps, load: {min: 0%, max: 100%}}
chain: 3
algorithms: [sofda]
repetitions: 10
sweep:
  sources.random: [2, 8, 14, 20, 26]
  topology.base: ["inet:1000", "inet:2000", "inet:3000", "inet:4000", "inet:5000"]
