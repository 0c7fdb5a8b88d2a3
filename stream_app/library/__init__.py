"""The main job for Python programs: events in; alerts, the ranking and the graph out."""
