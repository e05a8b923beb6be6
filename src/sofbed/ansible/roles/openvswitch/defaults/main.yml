---
# The bridges to create. `sofbed provision` fills this in from the inventory. An example:
#   - name: sofbed0
#     datapath: "0000000000000001"
#     protocol: OpenFlow13
#     controller: tcp:192.0.2.1:6653  # optional
#     ports:
#       - {number: 2, device: eno2}  # an interface's name or MAC address
#       - {number: 1, device: sofbed-host, internal: true}
openvswitch_bridges: []
# Use netdev, the userspace datapath, if the kernel has no Open vSwitch module.
openvswitch_datapath_type: system
