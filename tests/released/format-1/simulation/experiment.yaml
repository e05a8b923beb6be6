topology:
  base: testbed14
  defaults:
    cost: {min: 1.0, max: 9.0}
  links: []
sources: {random: 2}
destinations: {random: 3}
vms:
  random: 5
  cost: {min: 1.0, max: 3.0}
chain: [f1, f2]
algorithms: [sofda, st, optimal]
delivery: tcp
video: {bitrate: 2Mbps, resolution: 640x360, fps: 30}
player: {buffer: 1s}
events: []
background: []
capture: []
retries: 2
repetitions: 2
seed: 1
sweep:
- destinations.random: ['2', '4']
