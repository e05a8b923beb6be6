# Compares a static and an adaptive forest under the same congestion. After 5 s, the bandwidth of
# a link in the forest falls to 1.2 Mbit/s. The video needs 2.2 Mbit/s.
topology:
  base: testbed14
  defaults: {bandwidth: 10Mbps}
sources: [n1]
destinations: [n4, n10, n12]
vms: [n1, n2]
chain: [transcode, watermark]
video: {duration: 15s}
events:
  - {at: 5s, link: [n2, n11], bandwidth: 1.2Mbps}
repetitions: 5
sweep:
  adapt: [false, true]
  delivery: [tcp, rtp]
