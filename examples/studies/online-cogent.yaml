# The paper's online deployment: requests arrive one by one on an empty network, and never leave.
topology:
  base: cogent
  defaults: {capacity: 100Mbps}
video: {bitrate: 5Mbps}
sources: {random: {min: 10, max: 30}}
destinations: {random: {min: 20, max: 60}, among: all}
# Each data centre has one VM with five slots, for the paper's five VMs on one host.
# Its cost depends on its load.
vms: {each: data-centre, slots: 5, capacity: 100Mbps}
chain: 3
algorithms: [sofda, enemp, est, st]
repetitions: 20
online: {requests: 30}
