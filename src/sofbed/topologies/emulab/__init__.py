"""Read and write the two formats that describe a network to Emulab or CloudLab.

`ns` handles Emulab's NS files, and `rspec` handles GENI's RSpecs. Both read into the model in
`segments`, and both write from the model in `request`.
"""
