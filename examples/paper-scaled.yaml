# The paper's experiment on video quality, scaled down to run on two cores. Every rate is a quarter
# of that in paper.yaml, and the video is shorter and has a lower resolution.
topology:
  base: testbed14
  defaults: {capacity: 12.5Mbps, bandwidth: {min: 1.125Mbps, max: 2.25Mbps}}
sources: {random: 2}
destinations: {random: 4}
vms: all
chain: [transcode, watermark]
video: {duration: 12s, bitrate: 2Mbps, resolution: 640x360, fps: 24}
algorithms: [sofda, enemp, est, refined]
repetitions: 10
