---
- name: Install FFmpeg, and the watermarker's font
  tags: [packages]
  ansible.builtin.apt:
    name: [ffmpeg, fonts-dejavu-core]
    install_recommends: false
