# An inventory to copy: two OpenFlow instances of an HP switch, with an Open vSwitch between them.
# Switches and hosts are named after the experiment's nodes. docs/labs.md explains every key.
controller:
  listen: 127.0.0.1:6653  # replace with this machine's address on the control network

switches:
  s: {datapath: 00030026f1212000, profile: hp-v2}
  d: {datapath: 00040026f1212000, profile: hp-v2}
  m:
    datapath: 0x1
    machine: me@server.lab.invalid
    bridge: {2: eno2, 3: eno3}  # `sofbed provision` creates this bridge

cables:
  - {a: s, a_port: 2, b: m, b_port: 2, bandwidth: 1Gbps}
  - {a: m, a_port: 3, b: d, b_port: 26, bandwidth: 1Gbps}

hosts:
  s: {ssh: me@pc1.lab.invalid, interface: eth1, port: 1, roles: source}
  m: {ssh: me@server.lab.invalid, interface: sofbed-host, port: 1, roles: vnf}
  d: {ssh: me@pc2.lab.invalid, interface: "02:00:5e:10:00:01", port: 25, roles: viewer}
