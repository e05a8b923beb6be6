---
- name: Look for the Python that Ansible needs
  tags: [packages]
  ansible.builtin.raw: /usr/bin/python3 -c 'import apt' 2>/dev/null && echo present || echo absent
  register: common_python
  changed_when: false
  check_mode: false

- name: Install that Python
  tags: [packages]
  when: "'present' not in common_python.stdout"
  ansible.builtin.raw: >-
    sh -c 'apt-get update -qq &&
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends python3 python3-apt'
  changed_when: true

- name: Stop a check of a machine with no Python
  tags: [packages]
  when: ansible_check_mode and 'present' not in common_python.stdout
  block:
    - name: Say what a real run would do
      ansible.builtin.debug:
        msg: Python would be installed. Without it, the rest cannot be checked.
      changed_when: true

    - name: Leave the machine
      ansible.builtin.meta: end_host

- name: Use that Python
  tags: [always]
  ansible.builtin.set_fact:
    ansible_python_interpreter: /usr/bin/python3 # noqa: var-naming[no-role-prefix]

- name: Bring the package lists up to date
  tags: [packages]
  ansible.builtin.apt:
    update_cache: true
  changed_when: false

- name: Install what every machine needs
  tags: [packages]
  ansible.builtin.apt:
    name: [iproute2, python3, util-linux]
    install_recommends: false

- name: Let a user change the network
  when: common_sudoer | length > 0
  ansible.builtin.copy:
    dest: /etc/sudoers.d/sofbed
    content: "{{ common_sudoer }} ALL=(root) NOPASSWD: /usr/sbin/ip, /usr/sbin/tc\n"
    mode: "0440"
    validate: /usr/sbin/visudo -cf %s
