# Two sources and four viewers on 14 nodes. The video is transcoded, then watermarked.
topology:
  base: testbed14
  defaults:
    bandwidth: {min: 4.5Mbps, max: 9Mbps}    # available on each 50 Mbit/s link
  links:                                     # both links to n10 are congested
    - {a: n9, b: n10, bandwidth: 1.2Mbps}
    - {a: n10, b: n11, bandwidth: 1Mbps}
sources: [n1, n8]
destinations: [n4, n10, n12, n13]
vms: all
chain:
  - transcode: {bitrate: 1.5Mbps}
  - watermark: {text: sofbed demo}
video: {duration: 20s, bitrate: 2Mbps, resolution: 640x360}
seed: 1
