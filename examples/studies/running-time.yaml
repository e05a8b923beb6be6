# The paper's Table I: SOFDA's running time. Use --jobs 1, so that plans do not compete for CPU.
topology:
  base: inet
  # Every link's capacity is 100 Mbit/s, and other traffic uses a uniformly random share of it.
  defaults: {capacity: 100Mbps, bandwidth: {min: 1kbps, max: 100Mbps}}
video: {bitrate: 5Mbps}
sources: {random: 14}
destinations: {random: 6, among: all} # a source may be a destination too
# Each VM is attached to a random data centre. Its cost depends on its load, as a link's does.
vms: {attached: 25, capacity: 100Mbps, load: {min: 0%, max: 100%}}
chain: 3
algorithms: [sofda]
repetitions: 10
sweep:
  sources.random: [2, 8, 14, 20, 26]
  topology.base: ["inet:1000", "inet:2000", "inet:3000", "inet:4000", "inet:5000"]
