# The forest changes while the video plays: a viewer joins, the stream is rerouted around a congested
# link, the watermark is deleted, another watermark is inserted, and a viewer leaves.
topology: testbed14
sources: [n1]
destinations: [n10, n13]
vms: [n2, n3, n5, n6]
chain: [transcode, watermark]
video: {duration: 20s}
events:
  - {at: 3s, join: n12}
  - {at: 6s, congested: [n11, n12]}
  - {at: 9s, delete: watermark}
  - {at: 13s, insert: {watermark: {text: new, position: top-left}}}
  - {at: 17s, leave: n10}
