"""A lab to practise on: switches and hosts in namespaces, reached only by its inventory."""
