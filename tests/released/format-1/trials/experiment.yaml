topology:
  base: inputs/24b04612f178/net.csv
  links:
  - a: s
    b: m
    trace: {file: inputs/fb00cf67c3c0/rate.txt, scale: 1.0, step: 0.5s, start: 0s}
sources: [s]
destinations: [Köln, NA]
vms:
  m: {cost: 2.0}
chain:
- watermark: {text: =1, position: bottom-right, size: 12%, opacity: 90%}
algorithms: [sofda]
delivery: tcp
video: {duration: 3s, bitrate: 0.5Mbps, resolution: 320x180, fps: 10}
player: {buffer: 1s}
events:
- at: 1s
  join: ['010']
background: []
capture: []
retries: 2
repetitions: 1
seed: 1
sweep:
- delivery: [tcp, rtp]
