# Cost and VMs used, against a multiple of the setup costs and the chain's length.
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
algorithms: [sofda]
repetitions: 100
sweep:
  vms.multiple: [1, 3, 5, 7, 9]
  chain: [3, 4, 5, 6, 7]
