"""Simulated annealing over a priority list of tasks, on a fixed feed forest, compiled with Numba.

A list is turned into routes by handing each task, in order, to the crew that can be there first. Closes follow
from the repairs. Any list is therefore a sensible plan, and one small move can change the order of the whole storm.

Read the modules in this order:

- `state`: tasks, sections and blocks as record arrays.
- `work_tree`: building those from a problem and a forest, without the healthy parts of the network.
- `hand_out` and `blocks`: turning a list into routes, times and a cost.
- `moves` and `anneal`: the search on one list.
- `lists`: the same, as objects for Python.
- `crew_groups`: cutting a large storm into the work of a few crews.
- `rematch`: sharing the crews of a large storm, as an assignment problem.
- `improve`: the cooling schedules, rounds and threads.
"""
