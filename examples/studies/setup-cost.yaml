# Plots the forest's cost and the number of VMs that it uses, against a factor for the VMs' setup
# costs and against the chain's length.
topology:
  base: softlayer
  # Every link's capacity is 100 Mbit/s, and other traffic uses a uniformly random share of it.
  defaults: {capacity: 100Mbps, bandwidth: {min: 1kbps, max: 100Mbps}}
video: {bitrate: 5Mbps}
sources: {random: 14}
destinations: {random: 6, among: all} # a source may be a destination too
# Each VM is attached to a random data centre. Its cost depends on its load, as a link's does.
vms: {attached: 25, capacity: 100Mbps, load: {min: 0%, max: 100%}}
chain: 3
algorithms: [sofda]
repetitions: 100
sweep:
  vms.multiple: [1, 3, 5, 7, 9]
  chain: [3, 4, 5, 6, 7]
