---
# Each has a name, a datapath, a protocol, perhaps a controller, and ports. Each port has a number
# and a device, by name or MAC address, and may be internal.
openvswitch_bridges: []
# Or netdev, where the kernel has no Open vSwitch.
openvswitch_datapath_type: system
