"""Any table with two columns can pass for an edge list. This package weighs the evidence that it is something else.

The two ends of a link draw their ids from one set, and ids are not measurements. Strong evidence against that refuses
the file, and weak evidence warns. A header that names both ends, --ends or --topology-format settles the matter.
"""
