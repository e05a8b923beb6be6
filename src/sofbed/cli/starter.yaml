# yaml-language-server: $schema=experiment.schema.json
#
#   sofbed plan THIS_FILE    prints the forest
#   sofbed run THIS_FILE     plays the video through it, and writes a report

topology:                       # or a topology file, or a name that `sofbed topology` lists
  defaults: {bandwidth: 10Mbps}
  links:
    - {a: source, b: west, cost: 1}
    - {a: west, b: east, cost: 1}
    - {a: west, b: near, cost: 1}
    - {a: east, b: far, cost: 1, bandwidth: 900kbps}    # too slow for the video

sources: [source]
destinations: [near, far]       # or {random: 2}
vms:                            # the nodes that can run a VNF, with their setup costs
  source: {cost: 2}
  west: {cost: 1}

chain:                          # every stream passes through these VNFs, in order
  - transcode: {bitrate: 1Mbps}
  - watermark: {text: my experiment}

video:
  duration: 10s
  bitrate: 2Mbps
  resolution: 640x360
  # file: clip.mp4              # instead of the generated test pattern

algorithms: [sofda]             # to compare, add est, enemp, st, refined or optimal
delivery: tcp                   # congestion delays frames with tcp, and loses them with rtp
repetitions: 1
seed: 1
