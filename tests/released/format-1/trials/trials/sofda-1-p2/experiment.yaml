topology:
  nodes: [s, m, Köln, NA, '010']
  links:
  - a: s
    b: m
    cost: 1.0
    trace: {file: ../../inputs/fb00cf67c3c0/rate.txt, scale: 1.0, step: 0.5s, start: 0s}
  - {a: m, b: Köln, cost: 1.0, bandwidth: 0.3Mbps}
  - {a: m, b: NA, cost: 2.0}
  - {a: m, b: '010', cost: 1.0}
  about: read from a file, as CSV
sources: [s]
destinations: [Köln, NA]
vms:
  m: {cost: 2.0}
chain:
- watermark: {text: =1, position: bottom-right, size: 12%, opacity: 90%}
algorithms: [sofda]
delivery: rtp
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
