---
- name: Prepare a lab for sofbed
  hosts: all
  gather_facts: false # a minimal installation may not have Python yet
  # A minimal installation may not have sudo either, so root does not use it.
  become: "{{ ansible_user | default('') != 'root' }}"
  roles:
    - role: common
    - role: source
      when: "'sofbed_sources' in group_names"
    - role: vnf
      when: "'sofbed_vnfs' in group_names"
    - role: viewer
      when: "'sofbed_viewers' in group_names"
    - role: openvswitch
      when: "'sofbed_switches' in group_names"
