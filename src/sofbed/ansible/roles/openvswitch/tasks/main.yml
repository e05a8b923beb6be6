---
- name: Install Open vSwitch
  tags: [packages]
  ansible.builtin.apt:
    name: [openvswitch-switch]
    install_recommends: false
  register: openvswitch_package

- name: Make the bridges
  when: not (ansible_check_mode and openvswitch_package.changed | default(false))
  ansible.builtin.script:
    cmd: >-
      bridges.py {{ 'check' if ansible_check_mode else 'make' }}
      {{ openvswitch_datapath_type | quote }} {{ openvswitch_bridges | to_json | b64encode }}
    executable: /usr/bin/python3
  register: openvswitch_made
  changed_when: "'changed' in openvswitch_made.stdout"
  check_mode: false
