"""`hopwatch watch`: the live product in one process, on a state folder."""
